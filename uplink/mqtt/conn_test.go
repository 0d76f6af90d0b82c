package mqtt

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
)

func read(v Version, data []byte) (packet, error) {
	return v.read(bufio.NewReader(bytes.NewReader(data)), 1000)
}

func TestAbsurdLengthsAreRefusedUnallocated(t *testing.T) {
	for _, data := range []string{
		"\x30\xff\xff\xff\x7f",
		"\x20\xff\xff\xff\xff\xff\xff",
		"\x30\xe9\x07",
		"\x30\x03\xff\xffa", // of the topic
		"HTTP/1.1 400 Bad Request\r\n" + string(make([]byte, 100)), // which reads as an acknowledgement of nothing
	} {
		for _, v := range []Version{V5, V311} {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			synctest.Test(t, func(t *testing.T) {
				if _, err := greeted(t, v, data); !errors.Is(err, ErrProtocol) {
					t.Errorf("%s: %q gives %v", v, data, err)
				}
			})
			if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 1<<20 {
				t.Errorf("%s: %q took %d bytes", v, data, after.TotalAlloc-before.TotalAlloc)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, v := range []Version{V5, V311} {
		f.Add(v.publish(nil, Message{Topic: "a/b", Payload: []byte("x"), Retain: true}, 7))
	}
	for _, seed := range []string{"\x20\x02\x00\x01", "\x20\x0b\x00\x00\x08\x21\x00\x14\x27\x00\x00\x02\xbc", "\x40\x08\x00\x01\x87\x04\x1f\x00\x01n",
		"\x40\x07\x00\x01\x87\xff\xff\xff\x7f", "\x90\x04\x00\x01\x00\x01", "\xb0\x02\x00\x01", "\xd0\x00", "\xe0\x01\x8e"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, v := range []Version{V5, V311} {
			if p, err := read(v, data); err == nil && len(p.message.Topic)+len(p.message.Payload)+len(p.properties.ReasonString) > len(data) {
				t.Errorf("%s: %+v holds more than was sent", v, p)
			}
		}
	})
}

// greeted connects to a broker that sends greeting and nothing else.
func greeted(t *testing.T, v Version, greeting string) (*Conn, error) {
	near, far := net.Pipe()
	go func() { _, _ = io.Copy(io.Discard, far) }()
	go func() { _, _ = io.WriteString(far, greeting) }()
	conn, err := Connect(t.Context(), near, Options{Version: v, KeepAlive: time.Minute, Timeout: 10 * time.Second, MaxPacket: 1000})
	if err == nil {
		t.Cleanup(func() { conn.Abort(net.ErrClosed) })
	}
	return conn, err
}

func TestSilenceEndsTheConnection(t *testing.T) {
	for greeting, want := range map[string]time.Duration{
		"\x20\x03\x00\x00\x00":             70 * time.Second,
		"\x20\x06\x00\x00\x03\x13\x00\x05": 15 * time.Second, // the broker's own keep-alive
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			conn, err := greeted(t, V5, greeting)
			if err != nil {
				t.Fatal(err)
			}
			<-conn.Context().Done()
			if !errors.Is(conn.Err(), os.ErrDeadlineExceeded) || time.Since(began) != want {
				t.Errorf("after %v: %v", time.Since(began), conn.Err())
			}
		})
	}
}

func TestTheBrokersLimitsHold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, err := greeted(t, V5, "\x20\x0b\x00\x00\x08\x21\x00\x02\x27\x00\x00\x02\xbc") // 2 in flight, of 700 bytes
		if err != nil {
			t.Fatal(err)
		}
		m := Message{Topic: "a/b", Payload: make([]byte, conn.Room("a/b")+1)}
		if err := conn.Publish(t.Context(), m).Wait(t.Context()); !errors.Is(err, ErrTooLarge) {
			t.Errorf("a byte too many: %v", err)
		}
		if m.Payload = m.Payload[1:]; len(V5.publish(nil, m, 1)) > 700 {
			t.Errorf("the packet has %d bytes", len(V5.publish(nil, m, 1)))
		}
		for i, want := range []time.Duration{0, 0, 10 * time.Second} {
			began := time.Now()
			if conn.Publish(t.Context(), m); time.Since(began) != want {
				t.Errorf("message %d waited %v", i, time.Since(began))
			}
		}
	})
}

func TestNoWildcardGoesToABrokerWithoutThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, err := greeted(t, V5, "\x20\x05\x00\x00\x02\x28\x00")
		if err != nil {
			t.Fatal(err)
		}
		if refusal, _ := errors.AsType[*Refusal](conn.Subscribe(t.Context(), "a/+", 0)); refusal == nil || refusal.Code != noWildcards {
			t.Errorf("the subscription gives %v", refusal)
		}
	})
}

func TestRefusedConnections(t *testing.T) {
	for greeting, want := range map[string]Code{
		"\x20\x02\x00\x01":             BadVersion, // from a broker of 3.1.1
		"\x20\x03\x00\x86\x00":         BadPassword,
		"\x20\x05\x00\x00\x02\x24\x00": noQoS,
	} {
		synctest.Test(t, func(t *testing.T) {
			_, err := greeted(t, V5, greeting)
			if refusal, _ := errors.AsType[*Refusal](err); refusal == nil || refusal.Code != want {
				t.Errorf("%q gives %v, want %v", greeting, err, want)
			}
		})
	}
}
