package mqtt

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	v5 "github.com/eclipse/paho.golang/packets"
	v3 "github.com/eclipse/paho.mqtt.golang/packets"
)

// Version is a version of MQTT. Its methods encode the packets that a client sends.
type Version string

// The versions.
const (
	V5   Version = "5"
	V311 Version = "3.1.1"
)

// sessionLife is how long a broker is asked to keep a lasting session, in seconds.
const sessionLife = 7 * 24 * 60 * 60

var pingPacket = []byte{v5.PINGREQ << 4, 0}

// Encoding fails only past 256 MB, which Conn.Room rules out.
func encode5(p io.WriterTo) []byte {
	var out bytes.Buffer
	_, _ = p.WriteTo(&out)
	return out.Bytes()
}

func encode3(p v3.ControlPacket) []byte {
	var out bytes.Buffer
	_ = p.Write(&out)
	return out.Bytes()
}

func (v Version) connect(o Options) []byte {
	var will Message
	var willQoS byte
	if o.Will != nil {
		will, willQoS = *o.Will, 1
	}
	keepAlive := uint16(o.KeepAlive / time.Second)
	if v == V311 {
		return encode3(&v3.ConnectPacket{FixedHeader: v3.FixedHeader{MessageType: v3.Connect},
			ProtocolName: "MQTT", ProtocolVersion: 4, ClientIdentifier: o.ClientID, CleanSession: !o.Lasting, Keepalive: keepAlive,
			UsernameFlag: o.Username != "", Username: o.Username, PasswordFlag: o.Password != "", Password: []byte(o.Password),
			WillFlag: o.Will != nil, WillTopic: will.Topic, WillMessage: will.Payload, WillRetain: will.Retain, WillQos: willQoS})
	}
	properties := &v5.Properties{MaximumPacketSize: new(uint32(o.MaxPacket))}
	if o.Lasting {
		properties.SessionExpiryInterval = new(uint32(sessionLife))
	}
	return encode5(&v5.Connect{Properties: properties, WillProperties: &v5.Properties{},
		ProtocolName: "MQTT", ProtocolVersion: 5, ClientID: o.ClientID, CleanStart: !o.Lasting, KeepAlive: keepAlive,
		UsernameFlag: o.Username != "", Username: o.Username, PasswordFlag: o.Password != "", Password: []byte(o.Password),
		WillFlag: o.Will != nil, WillTopic: will.Topic, WillMessage: will.Payload, WillRetain: will.Retain, WillQOS: willQoS})
}

// publish appends m at QoS 1, or at QoS 0 if id is 0.
func (v Version) publish(dst []byte, m Message, id uint16) []byte {
	qos, out := byte(min(id, 1)), bytes.NewBuffer(dst)
	if v == V311 {
		_ = (&v3.PublishPacket{FixedHeader: v3.FixedHeader{MessageType: v3.Publish, Qos: qos, Retain: m.Retain},
			TopicName: m.Topic, MessageID: id, Payload: m.Payload}).Write(out)
	} else {
		_, _ = (&v5.Publish{Properties: &v5.Properties{}, QoS: qos, Retain: m.Retain, Topic: m.Topic, PacketID: id, Payload: m.Payload}).WriteTo(out)
	}
	return out.Bytes()
}

func (v Version) subscribe(filter string, qos byte, id uint16) []byte {
	if v == V311 {
		return encode3(&v3.SubscribePacket{FixedHeader: v3.FixedHeader{MessageType: v3.Subscribe, Qos: 1},
			MessageID: id, Topics: []string{filter}, Qoss: []byte{qos}})
	}
	return encode5(&v5.Subscribe{Properties: &v5.Properties{}, PacketID: id,
		Subscriptions: []v5.SubOptions{{Topic: filter, QoS: qos, RetainAsPublished: true}}})
}

func (v Version) unsubscribe(filter string, id uint16) []byte {
	if v == V311 {
		return encode3(&v3.UnsubscribePacket{FixedHeader: v3.FixedHeader{MessageType: v3.Unsubscribe, Qos: 1},
			MessageID: id, Topics: []string{filter}})
	}
	return encode5(&v5.Unsubscribe{Properties: &v5.Properties{}, PacketID: id, Topics: []string{filter}})
}

// puback is the same in both versions.
func puback(id uint16) []byte { return binary.BigEndian.AppendUint16([]byte{v5.PUBACK << 4, 2}, id) }

// disconnect encodes a goodbye. Only 5 can ask for the will in it.
func (v Version) disconnect(withWill bool) []byte {
	if v == V5 && withWill {
		return []byte{v5.DISCONNECT << 4, 1, v5.DisconnectDisconnectWithWillMessage}
	}
	return []byte{v5.DISCONNECT << 4, 0}
}

// packet is what a broker sent, in the terms of version 5.
type packet struct {
	kind       byte
	id         uint16 // 0 for a message at QoS 0
	code       Code
	properties v5.Properties
	message    Message
}

// read returns the next packet. It checks the length first, since the libraries
// allocate whatever a packet claims.
func (v Version) read(r *bufio.Reader, limit int) (packet, error) {
	var head []byte
	for n := 2; head == nil || head[len(head)-1] >= 0x80; n++ {
		if n > 5 {
			return packet{}, fmt.Errorf("%w: a packet's length has no end", ErrProtocol)
		}
		var err error
		if head, err = r.Peek(n); err != nil {
			return packet{}, err
		}
	}
	kind := head[0] >> 4
	length, _ := binary.Uvarint(head[1:])
	switch kind {
	case v5.CONNACK, v5.PUBLISH, v5.PUBACK, v5.SUBACK, v5.UNSUBACK, v5.PINGRESP, v5.DISCONNECT:
	default:
		return packet{}, fmt.Errorf("%w: a packet of type %d", ErrProtocol, kind)
	}
	if length > uint64(limit) {
		return packet{}, fmt.Errorf("%w: a packet of %d bytes, where %d is the limit", ErrProtocol, length, limit)
	}
	data := make([]byte, len(head)+int(length))
	if _, err := io.ReadFull(r, data); err != nil {
		return packet{}, err
	}
	p, decode := packet{kind: kind}, decode5
	switch {
	case length == 0 && (kind == v5.PINGRESP || kind == v5.DISCONNECT):
		return p, nil
	case v == V311, kind == v5.CONNACK && length == 2: // which is how an older broker refuses 5
		decode = decode3
	}
	if err := decode(bytes.NewReader(data), &p); err != nil {
		return packet{}, fmt.Errorf("%w: a malformed packet of type %d", ErrProtocol, kind)
	}
	return p, nil
}

func decode5(r io.Reader, p *packet) error {
	decoded, err := v5.ReadPacket(r)
	if err != nil {
		return err
	}
	p.id = decoded.PacketID()
	switch c := decoded.Content.(type) {
	case *v5.Connack:
		p.code, p.properties = Code(c.ReasonCode), *c.Properties
	case *v5.Puback:
		p.code, p.properties = Code(c.ReasonCode), *c.Properties
	case *v5.Disconnect:
		p.code, p.properties = Code(c.ReasonCode), *c.Properties
	case *v5.Suback:
		p.code, p.properties = subscriptionCode(c.Reasons), *c.Properties
	case *v5.Publish:
		p.message = Message{Topic: c.Topic, Payload: c.Payload, Retain: c.Retain}
	}
	return nil
}

func decode3(r io.Reader, p *packet) error {
	decoded, err := v3.ReadPacket(r)
	if err != nil {
		return err
	}
	p.id = decoded.Details().MessageID
	switch c := decoded.(type) {
	case *v3.ConnackPacket:
		codes := []Code{0, BadVersion, BadClientID, unavailable, BadPassword, NotAuthorized, unspecified}
		p.code = codes[min(int(c.ReturnCode), len(codes)-1)]
		if c.ReturnCode >= byte(unspecified) { // a broker of 5 that left out the properties
			p.code = Code(c.ReturnCode)
		}
	case *v3.SubackPacket:
		p.code = subscriptionCode(c.ReturnCodes)
	case *v3.PublishPacket:
		p.message = Message{Topic: c.TopicName, Payload: c.Payload, Retain: c.Retain}
	}
	return nil
}

func subscriptionCode(codes []byte) Code {
	if len(codes) != 1 {
		return unspecified
	}
	return Code(codes[0])
}
