// Package mqtt is one connection to a broker, in MQTT 5 or 3.1.1. It stores no
// message, never sends one again and never reconnects: a message counts as taken
// only when the broker has said so.
package mqtt

import (
	"bufio"
	"context"
	"fmt"
	"math"
	"net"
	"os"
	"strings"
	"sync"
	"time"

	v5 "github.com/eclipse/paho.golang/packets"

	"pollard/internal/wait"
)

const (
	// maxInFlight is the fewest unacknowledged messages that a known broker allows.
	// On 3.1.1 none can say how many it does.
	maxInFlight = 10
	maxPacket   = 1<<28 - 1
	// publishHeader is the most that a PUBLISH takes besides its topic and payload.
	publishHeader = 10
)

// Message is a published message. On 3.1.1, one that is received has Retain set
// only if the broker had it from before the subscription.
type Message struct {
	Topic   string
	Payload []byte
	Retain  bool
}

// Options describes a connection.
type Options struct {
	Version                      Version
	ClientID, Username, Password string
	Will                         *Message // at QoS 1
	Lasting                      bool     // the broker keeps subscriptions and their messages between connections
	NoRetain                     bool     // it keeps no retained messages, though it does not say so

	KeepAlive time.Duration // whole seconds, at least 1
	Timeout   time.Duration // for each write and each answer; the connection ends with it
	Gap       time.Duration // the least time between packets
	MaxPacket int           // the most bytes that the broker may send in one

	// Receive is given each message of a subscription, and no answer is read
	// meanwhile. An error ends the connection, with the message unacknowledged.
	Receive func(Message) error
}

// Conn is a connection that a broker has accepted. It is safe for concurrent use.
type Conn struct {
	options Options
	socket  net.Conn
	limit   int           // the broker's largest packet
	retains bool          // the broker has not ruled out retained messages
	matches bool          // it has not ruled out subscriptions with wildcards
	greeted time.Duration // how long the CONNACK took
	slots   chan struct{} // one for each message in flight
	life    context.Context
	end     context.CancelCauseFunc

	writing chan struct{} // held during a write
	nextAt  time.Time     // of the next write, for Gap
	packet  []byte        // the last at QoS 1, whose memory the next one uses

	mu          sync.Mutex
	lastID      uint16
	pending     map[uint16]*Ack
	pings       []*Ack
	sent, heard time.Time
}

// Connect opens a session on socket. It closes the socket if that fails.
func Connect(ctx context.Context, socket net.Conn, o Options) (*Conn, error) {
	c := &Conn{options: o, socket: socket, limit: maxPacket, writing: make(chan struct{}, 1), pending: map[uint16]*Ack{}, heard: time.Now()}
	c.life, c.end = context.WithCancelCause(context.Background())
	context.AfterFunc(c.life, func() {
		_ = socket.SetDeadline(time.Now()) // or TLS would wait to say goodbye
		_ = socket.Close()
	})
	ctx, cancel := context.WithTimeout(ctx, o.Timeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { c.end(ctx.Err()) })()
	in := bufio.NewReader(socket)
	if err := c.handshake(ctx, in); err != nil {
		c.end(err)
		return nil, c.Err()
	}
	go func() { c.end(c.listen(in)) }()
	go c.keepAlive()
	return c, nil
}

func (c *Conn) handshake(ctx context.Context, in *bufio.Reader) error {
	// If the write fails, a refusal or a TLS alert may still be there to read.
	_, _ = c.socket.Write(c.options.Version.connect(c.options))
	c.sent = time.Now()
	p, err := c.options.Version.read(in, c.options.MaxPacket)
	switch {
	case err != nil:
		return err
	case p.kind != v5.CONNACK:
		return fmt.Errorf("%w: it begins with a packet of type %d", ErrProtocol, p.kind)
	case p.refusal(Connecting) != nil:
		return p.refusal(Connecting)
	}
	c.greeted = time.Since(c.sent)
	limits, inFlight := p.properties, maxInFlight
	if limits.MaximumQOS != nil && *limits.MaximumQOS == 0 {
		return &Refusal{Code: noQoS, Of: Connecting}
	}
	if limits.ReceiveMaximum != nil {
		inFlight = min(max(int(*limits.ReceiveMaximum), 1), 2*maxInFlight)
	}
	if limits.MaximumPacketSize != nil {
		c.limit = int(min(*limits.MaximumPacketSize, maxPacket))
	}
	if limits.ServerKeepAlive != nil && *limits.ServerKeepAlive > 0 {
		c.options.KeepAlive = time.Duration(*limits.ServerKeepAlive) * time.Second
	}
	c.retains = !c.options.NoRetain && (limits.RetainAvailable == nil || *limits.RetainAvailable != 0)
	c.matches = limits.WildcardSubAvailable == nil || *limits.WildcardSubAvailable != 0
	c.slots = make(chan struct{}, inFlight)
	return ctx.Err()
}

// Version returns the version in use.
func (c *Conn) Version() Version { return c.options.Version }

// Room returns the largest payload that the broker is known to allow on topic.
func (c *Conn) Room(topic string) int {
	if len(topic) > math.MaxUint16 {
		return -1
	}
	return c.limit - publishHeader - len(topic)
}

// Retains reports false if the broker has said that it keeps no retained messages.
// Messages then go without the flag.
func (c *Conn) Retains() bool { return c.retains }

func (c *Conn) encode(dst []byte, m Message, id uint16) []byte {
	m.Retain = m.Retain && c.retains
	return c.options.Version.publish(dst, m, id)
}

// RoundTrip returns how long the broker took to accept the connection, when nothing was queued on the link.
func (c *Conn) RoundTrip() time.Duration { return c.greeted }

// InFlight returns how many messages may await their acknowledgement at once.
func (c *Conn) InFlight() int { return cap(c.slots) }

// Context ends with the connection.
func (c *Conn) Context() context.Context { return c.life }

// Err returns why the connection ended, or nil.
func (c *Conn) Err() error { return context.Cause(c.life) }

// Abort ends the connection for a reason. The broker publishes the will.
func (c *Conn) Abort(reason error) { c.end(reason) }

// Close says goodbye, unless ctx ends first, and ends the connection. The broker
// drops the will, unless withWill is set and the version is 5.
func (c *Conn) Close(ctx context.Context, withWill bool) {
	defer context.AfterFunc(ctx, func() { c.end(net.ErrClosed) })()
	if c.write(ctx, c.options.Version.disconnect(withWill)) == nil {
		<-c.life.Done() // the broker hangs up once it has read everything
	}
	c.end(net.ErrClosed)
}

// Send publishes messages at QoS 0, in one write unless there is a Gap.
func (c *Conn) Send(ctx context.Context, messages ...Message) error {
	var data []byte
	for i, m := range messages {
		if len(m.Payload) > c.Room(m.Topic) {
			return ErrTooLarge
		}
		data = c.encode(data, m, 0)
		if c.options.Gap > 0 || i == len(messages)-1 {
			if err := c.write(ctx, data); err != nil {
				return err
			}
			data = nil
		}
	}
	return nil
}

// Publish sends m at QoS 1, as soon as fewer than InFlight messages are. It does
// not wait for the answer, and any error comes from Wait. It keeps no hold on m.
func (c *Conn) Publish(ctx context.Context, m Message) *Ack {
	if len(m.Payload) > c.Room(m.Topic) {
		return c.failed(ErrTooLarge)
	}
	select {
	case c.slots <- struct{}{}:
		return c.ask(ctx, v5.PUBACK, func(id uint16) []byte {
			c.packet = c.encode(c.packet[:0], m, id)
			return c.packet
		})
	case <-c.life.Done():
		return c.failed(c.Err())
	case <-ctx.Done():
		return c.failed(ctx.Err())
	}
}

// Subscribe returns once the broker has accepted a subscription, at QoS 0 or 1.
func (c *Conn) Subscribe(ctx context.Context, filter string, qos byte) error {
	if !c.matches && strings.ContainsAny(filter, "+#") { // the broker would hang up
		return &Refusal{Code: noWildcards, Of: Subscribing}
	}
	return c.ask(ctx, v5.SUBACK, func(id uint16) []byte { return c.options.Version.subscribe(filter, qos, id) }).Wait(ctx)
}

// Unsubscribe returns once the broker has ended a subscription.
func (c *Conn) Unsubscribe(ctx context.Context, filter string) error {
	return c.ask(ctx, v5.UNSUBACK, func(id uint16) []byte { return c.options.Version.unsubscribe(filter, id) }).Wait(ctx)
}

// Ping asks for an answer which shows that the broker has read all that went before.
func (c *Conn) Ping(ctx context.Context) *Ack {
	return c.ask(ctx, v5.PINGRESP, func(uint16) []byte { return pingPacket })
}

// lock takes the turn to write. Writers get it in the order in which they came.
func (c *Conn) lock(ctx context.Context) error {
	select {
	case c.writing <- struct{}{}:
	case <-c.life.Done():
		return c.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
	_ = wait.Sleep(ctx, time.Until(c.nextAt))
	err := c.cause(ctx)
	if err != nil {
		c.unlock()
	}
	return err
}

func (c *Conn) unlock() { <-c.writing }

func (c *Conn) write(ctx context.Context, data []byte) error {
	if err := c.lock(ctx); err != nil {
		return err
	}
	defer c.unlock()
	return c.writeLocked(data)
}

func (c *Conn) writeLocked(data []byte) error {
	timer := time.AfterFunc(c.options.Timeout, func() { c.end(os.ErrDeadlineExceeded) })
	defer timer.Stop()
	if _, err := c.socket.Write(data); err != nil {
		<-c.life.Done() // the reader fails too, and may find the broker's reason first
		return c.Err()
	}
	c.nextAt = time.Now().Add(c.options.Gap)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sent = time.Now()
	return nil
}

func (c *Conn) listen(in *bufio.Reader) error {
	for {
		p, err := c.options.Version.read(in, c.options.MaxPacket)
		switch {
		case err != nil:
		case p.kind == v5.DISCONNECT:
			err = p.refusal(Staying)
		case p.kind != v5.PUBLISH:
			err = c.answer(&p)
		case c.options.Receive != nil:
			err = c.options.Receive(p.message)
			if err == nil && p.id != 0 {
				err = c.write(c.life, puback(p.id))
			}
		}
		if err != nil {
			return err
		}
	}
}

// keepAlive pings when either direction has been silent for KeepAlive.
func (c *Conn) keepAlive() {
	for c.Err() == nil {
		c.mu.Lock()
		due := wait.Sooner(c.sent, c.heard).Add(c.options.KeepAlive)
		c.mu.Unlock()
		if pause := time.Until(due); pause > 0 {
			_ = wait.Sleep(c.life, pause)
		} else {
			_ = c.Ping(c.life).Wait(c.life)
		}
	}
}
