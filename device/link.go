package device

import (
	"context"
	"errors"
	"time"

	"pollard/board"
	"pollard/internal/wait"
)

const (
	// redialDelay follows a failed connect: fragile devices hang if pressed harder.
	redialDelay    = 2 * time.Second
	minDialTimeout = 3 * time.Second

	// A host is dialled again after deadSilences requests in a row with no byte in
	// return, once all units that had answered are among them or deadTime has passed.
	deadSilences = 3
	deadTime     = 10 * time.Second
)

// link is the state of a Conn's port or socket.
type link struct {
	transport   // nil while closed
	opened      time.Time
	hasAnswered bool // a request has been answered since it was opened
	echoTried   bool // one has gone out whose echo would not pass for its reply
	timedOut    bool // a request has timed out since then

	fault    error // why the last attempt to connect failed
	faultAt  time.Time
	silences int            // requests in a row with no byte in return
	silentAt time.Time      // when the first of those timed out
	awake    map[uint8]bool // whether a unit answered its last request; only units that ever have
}

// connect opens the port or dials the host unless that is done. Paths and names
// are resolved each time, since adapters and addresses change.
func (c *Conn) connect(ctx context.Context, u Unit) error {
	if c.line.Host != "" && c.link.seemsDead() {
		c.Close()
	}
	if c.link.transport != nil {
		return nil
	}
	if c.link.fault != nil && time.Since(c.link.faultAt) < redialDelay {
		return c.link.fault
	}
	opened, err := c.open(ctx, u)
	switch {
	case err != nil && ctx.Err() != nil:
		return ctx.Err()
	case c.isUnitFault(u, err):
		return err
	case err != nil:
		c.link.fault, c.link.faultAt = markedError{err, ErrNoConnection}, time.Now()
		return c.link.fault
	}
	c.link.transport, c.link.opened, c.link.hasAnswered, c.link.fault = opened, time.Now(), false, nil
	c.link.echoTried, c.link.timedOut = false, false
	c.counts.Connects++
	c.pending.extend(time.Now()) // a late reply may have gone by unheard
	c.pending.expire(time.Now())
	return c.listen(ctx, time.Now().Add(c.line.ConnectDelay))
}

func (c *Conn) open(ctx context.Context, u Unit) (transport, error) {
	if c.line.Port != "" {
		opened, err := board.OpenPort(c.line.Port, c.line.serial(u), c.line.RS485)
		if err != nil {
			return nil, markedError{err, ErrTurnedAway}
		}
		return port{opened}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, max(u.Timeout, minDialTimeout))
	defer cancel()
	return c.dial(ctx, c.line.Host)
}

func (c *Conn) dial(ctx context.Context, address string) (transport, error) {
	network := "tcp"
	if c.line.UDP {
		network = "udp"
	}
	conn, err := c.Dial(ctx, network, address)
	if err != nil {
		return nil, explainSocket(c.line, err)
	}
	return newSocket(conn, c.line), nil
}

// changePort moves a UDP link to a new local port. The network may repeat or delay a
// datagram by any time. Without transaction ids, only the port that a reply is sent
// to tells which request it answers.
func (c *Conn) changePort(ctx context.Context) error {
	old := c.link.transport.(*socket)
	opened, err := c.dial(ctx, old.RemoteAddr().String()) // while the old port is still taken
	if err == nil {
		c.Close()
		c.link.transport = opened
	}
	return err
}

// isUnitFault reports whether err is a port's refusal of one unit's own speed or
// format. The line still works for the other units.
func (c *Conn) isUnitFault(u Unit, err error) bool {
	return errors.Is(err, board.ErrUnsupported) && c.line.serial(u) != c.line.Serial
}

// fail closes a transport that has failed. A peer that hangs up before it has
// answered anything has refused the connection, so redialDelay applies to it too.
func (c *Conn) fail(err error) error {
	c.Close()
	err = markedError{err, ErrNoConnection}
	if !c.link.hasAnswered {
		c.link.fault, c.link.faultAt = err, c.link.opened
	}
	return err
}

func (l *link) answered(unit uint8) {
	l.hasAnswered, l.awake[unit] = true, true
}

func (l *link) ignored(unit uint8) {
	l.timedOut = true
	l.silences++
	if l.silences == 1 {
		l.silentAt = time.Now()
	}
	if l.awake[unit] {
		l.awake[unit] = false
	}
}

// seemsDead reports whether the peer may have vanished without a reset. One dead
// unit behind a converter is no reason to think so.
func (l *link) seemsDead() bool {
	if !l.timedOut || l.silences < deadSilences || time.Since(l.opened) < redialDelay {
		return false
	}
	if time.Since(wait.Later(l.silentAt, l.opened)) >= deadTime {
		return true
	}
	for _, awake := range l.awake {
		if awake {
			return false
		}
	}
	return len(l.awake) > 0
}
