package serve_test

import (
	"bytes"
	"io"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pollard/internal/test/wiretest"
	"pollard/poller"
)

const proxied = `
groups.default.interval = "200ms"
[devices.plc]
bus = "b"
unit_id = 5
timeout = "300ms"
allow_writes = true
wide = ["holding:7000-7999"]
tags.n = { address = "holding:0", range = [0, 9], writable = true }
[devices.bare]
bus = "b"
unit_id = 6
timeout = "300ms"
[devices.off]
bus = "b"
enabled = false
[servers.s]
listen = "127.0.0.1:0"
proxy = { 3 = "plc", 4 = "bare", 9 = "off" }
proxy_writes = true
`

func onBothFramings(t *testing.T, test func(*rig)) {
	t.Helper()
	for _, framing := range []string{"tcp", "rtu"} {
		t.Run(framing, func(t *testing.T) { inRig(t, framing, proxied, test) })
	}
}

// slow gives every reply a delay.
func (r *rig) slow(d time.Duration) {
	r.device.Do(func() {
		r.device.Quirk = func(_ wiretest.Request, reply []byte) []wiretest.Piece { return wiretest.After(d, reply) }
	})
}

func (r *rig) polls() int64 { return r.Poller.Status().Devices[0].Polls }

func TestEachFunctionPassesAsItIs(t *testing.T) {
	onBothFramings(t, func(r *rig) {
		r.device.Do(func() {
			r.device.Quirk = func(q wiretest.Request, reply []byte) []wiretest.Piece {
				replies := map[uint8]string{17: "02 AA FF", 22: "0004 00F2 0025", 23: "04 0102 0304", 43: "0E 01 01 00 00 01 00 01 41"}
				switch {
				case replies[q.Function] != "":
					reply = q.Reply(unhex(replies[q.Function])...)
				case q.Start == 900:
					reply = q.Refuse(4)
				case q.Start == 901:
					reply = q.Refuse(0)
				case q.Start == 7000:
					reply = q.Reply(4, 1, 2, 3, 4)
				}
				return wiretest.After(time.Millisecond, reply)
			}
		})
		r.expect(
			[2]string{"03 04 0010 0002", "04 04 0010 0011"},
			[2]string{"03 03 0384 0001", "83 04"},
			[2]string{"03 03 0385 0001", "83 00"},
			[2]string{"03 03 1B58 0001", "03 04 01020304"},
			[2]string{"03 03 1B57 0002", "83 02"},
			[2]string{"03 03 0000 007E", "83 03"},
			[2]string{"03 11", "11 02 AA FF"},
			[2]string{"03 2B 0E 01 00", "2B 0E 01 01 00 00 01 00 01 41"},
			[2]string{"03 08 0004 0000", "88 01"},
			[2]string{"03 10 0000 0001 02 0063", "10 0000 0001"},
			[2]string{"03 16 0004 00F2 0025", "16 0004 00F2 0025"},
			[2]string{"03 17 0003 0002 000E 0001 02 00FF", "17 04 0102 0304"},
			[2]string{"04 06 0000 0001", "86 01"},
			[2]string{"04 16 0004 00F2 0025", "96 01"},
			[2]string{"04 17 0003 0002 000E 0001 02 00FF", "97 01"},
			[2]string{"09 03 0000 0001", "83 0A"},
			[2]string{"01 03 0000 0001", "83 0A"},
		)
		if len(r.device.Written()) != 1 || r.Writes.Status()[0].Total != 1 || !r.Logged("write-confirmed", "[99] to holding:0 of plc from Modbus server s") {
			r.t.Error("the write did not pass once, counted and on record")
		}
		if got := r.Commits.Load(); got != 3 {
			r.t.Errorf("%d commits for the 3 writes that reached the device", got)
		}
	})
}

func TestPollsKeepTheirScheduleAndClientsShareTheRest(t *testing.T) {
	onBothFramings(t, func(r *rig) {
		r.slow(30 * time.Millisecond)
		before, end, answered := r.polls(), time.Now().Add(time.Minute), make([]int, 8)
		var clients sync.WaitGroup
		for i := range answered {
			m := r.connect()
			if i == 0 { // it sends far ahead, which must gain it nothing
				clients.Go(func() {
					for m.SetWriteDeadline(end) == nil {
						if _, err := m.Write(m.frame(3, short(3, 100, 2))); err != nil {
							return
						}
					}
				})
			}
			clients.Go(func() {
				for ; time.Now().Before(end); answered[i]++ {
					if i > 0 {
						_, _ = m.Write(m.frame(3, short(3, 100+i, 2))) // reply reports a failure
					}
					if got, err := m.reply(3); !bytes.Equal(got, ownAddresses(100+i)) {
						r.t.Errorf("client %d got % X: %v", i, got, err)
						return
					}
				}
			})
		}
		clients.Wait()
		if polls := r.polls() - before; polls < 299 || slices.Min(answered) < 150 || slices.Max(answered) > slices.Min(answered)+2 {
			r.t.Errorf("%d polls of 300, and the clients got %v", polls, answered)
		}
		status := r.server.Status()
		if share := status.Clients[1].LineShare; len(status.Clients) != 8 || share < 0.09 || share > 0.12 || status.LineShare < 0.8 {
			r.t.Errorf("the status is %+v", status)
		}
	})
}

func TestSilenceCostsPollingLittle(t *testing.T) {
	for name, ask := range map[string]func(i int) (unit byte, address int){
		"a dead unit that is not polled": func(i int) (byte, int) { return 4, i },
		"an address that is ignored":     func(i int) (byte, int) { return 3, []int{666, 100}[i%2] },
	} {
		t.Run(name, func(t *testing.T) {
			onBothFramings(t, func(r *rig) {
				r.device.Do(func() { r.device.Ignores = func(q wiretest.Request) bool { return q.Unit == 6 || q.Start == 666 } })
				m, before, end := r.connect(), r.polls(), time.Now().Add(time.Minute)
				for i := 0; time.Now().Before(end); i++ {
					unit, address := ask(i)
					got, err := m.ask(unit, short(3, address, 2))
					if silent := unit == 4 || address == 666; err != nil || silent != bytes.Equal(got, []byte{0x83, 11}) {
						r.t.Fatalf("unit %d, address %d: % X, %v", unit, address, got, err)
					}
					time.Sleep(10 * time.Millisecond)
				}
				if polls := r.polls() - before; polls < 270 {
					r.t.Errorf("%d polls of 300", polls)
				}
			})
		})
	}
}

func TestIgnoredAddressesDoNotShutOutTheOthers(t *testing.T) {
	for name, c := range map[string]struct {
		ignored   []int
		firstGood int // the scan from which the good address is served
	}{
		"one, with retries": {[]int{666, 666, 666}, 0},
		"three in a row":    {[]int{666, 667, 668}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			onBothFramings(t, func(r *rig) {
				r.device.Do(func() { r.device.Ignores = func(q wiretest.Request) bool { return q.Start >= 666 } })
				m := r.connect()
				for scan := range 10 {
					for _, address := range c.ignored {
						if got, err := m.ask(3, short(3, address, 2)); !bytes.Equal(got, []byte{0x83, 11}) {
							r.t.Fatalf("address %d: % X, %v", address, got, err)
						}
					}
					if got, err := m.ask(3, short(3, 100, 2)); scan >= c.firstGood && !bytes.Equal(got, ownAddresses(100)) {
						r.t.Fatalf("scan %d: % X, %v", scan, got, err)
					}
					time.Sleep(10 * time.Second)
				}
			})
		})
	}
}

// otherHost is a connection from another machine than the rig's usual ones.
type otherHost struct{ net.Conn }

func (otherHost) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 7)} }

func TestAScanOfIgnoredAddressesShutsOutOnlyItsHost(t *testing.T) {
	inRig(t, "tcp", proxied, func(r *rig) {
		r.device.Do(func() { r.device.Ignores = func(q wiretest.Request) bool { return q.Start >= 0x300 } })
		r.expect([2]string{"03 03 0300 0001", "83 0B"}, [2]string{"03 03 0301 0001", "83 0B"}, [2]string{"03 03 0302 0001", "83 0B"})
		time.Sleep(time.Second)
		r.expect([2]string{"03 03 0064 0002", "83 0B"})
		near, far := net.Pipe()
		go r.server.Converse(r.Context, otherHost{far})
		if got, err := (&master{Conn: near}).ask(3, short(3, 100, 2)); !bytes.Equal(got, ownAddresses(100)) {
			r.t.Errorf("another host was answered % X, %v", got, err)
		}
	})
}

func TestAnOfflineUnitFailsAtOnce(t *testing.T) {
	onBothFramings(t, func(r *rig) {
		r.device.Do(func() { r.device.Ignores = func(wiretest.Request) bool { return true } })
		time.Sleep(time.Minute)
		began := time.Now()
		r.expect([2]string{"03 03 0064 0001", "83 0B"}, [2]string{"03 06 0064 0001", "86 0B"})
		if time.Since(began) > 0 {
			r.t.Errorf("it took %s", time.Since(began))
		}
		r.device.Do(func() { r.device.Ignores = nil })
		time.Sleep(time.Minute)
		r.expect([2]string{"03 03 0064 0001", "03 02 0064"})
	})
}

func TestADeviceWithoutTagsHasTheStateThatItsClientsFind(t *testing.T) {
	onBothFramings(t, func(r *rig) {
		askThrice := func(reply string, want poller.State, requests int64) {
			for range 3 {
				r.expect([2]string{"04 03 0064 0001", reply})
				time.Sleep(time.Minute)
			}
			if got := r.Poller.Status().Devices[1]; got.State != want || got.Requests != requests {
				r.t.Errorf("the status is %+v, want %s after %d requests", got, want, requests)
			}
		}
		askThrice("03 02 0064", poller.Online, 3)
		r.device.Do(func() { r.device.Ignores = func(q wiretest.Request) bool { return q.Unit == 6 } })
		askThrice("83 0B", poller.Offline, 6)
		r.device.Do(func() { r.device.Ignores = nil })
		askThrice("03 02 0064", poller.Online, 9)
		if alerts := r.Events.Alerts(); len(alerts) > 0 {
			r.t.Errorf("the alerts are %v", alerts)
		}
	})
}

func TestTheWritesOfAClientThatHasGoneAreDropped(t *testing.T) {
	inRig(t, "tcp", proxied, func(r *rig) {
		r.slow(250 * time.Millisecond) // polls fill the line
		time.Sleep(time.Second)
		m := r.connect()
		_, _ = m.Write(m.frame(3, short(6, 100, 1)))
		m.Close()
		time.Sleep(2 * time.Second)
		r.slow(0)
		time.Sleep(time.Minute)
		if got := r.device.Written(); len(got) > 0 {
			t.Errorf("the device got %v", got)
		}
	})
}

func TestClientsAreBounded(t *testing.T) {
	inRig(t, "tcp", mapped, func(r *rig) {
		admitted := func(m *master) bool { _, err := m.ask(1, short(3, 0, 1)); return err == nil }
		mute := r.connect()
		synctest.Wait()
		for range 64 {
			if !admitted(r.connect()) {
				t.Fatal("a client was turned away")
			}
		}
		if admitted(mute) || admitted(r.connect()) {
			t.Error("there are more than 64 clients")
		}
		time.Sleep(11 * time.Second)
		deaf := r.connect()
		_, _ = deaf.Write(deaf.frame(1, short(3, 0, 1)))
		synctest.Wait()
		_, _ = io.WriteString(r.connect(), "GET / HTTP/1.1\r\n")
		time.Sleep(11 * time.Second)
		if s := r.server.Status(); len(s.Clients) != 62 || s.Rejected != 1 || s.Garbled != 1 || admitted(deaf) {
			t.Errorf("%d clients, %d rejected, %d garbled", len(s.Clients), s.Rejected, s.Garbled)
		}
		time.Sleep(5 * time.Minute)
		if n := len(r.server.Status().Clients); n > 0 {
			t.Errorf("%d idle clients are left", n)
		}
	})
}

// With no tags on the line, no poll has shown whether its adapter echoes.
func TestAnEchoDoesNotConfirmTheFirstWriteOfALine(t *testing.T) {
	const site = `
devices.bare = { bus = "b", unit_id = 6, timeout = "300ms", allow_writes = true }
servers.s = { listen = "127.0.0.1:0", proxy = { 4 = "bare" }, proxy_writes = true }
`
	type quirk = func(wiretest.Request, []byte) []wiretest.Piece
	lines := []struct {
		name      string
		quirk     quirk
		exception string // or the write is confirmed
	}{
		{"an echo and a silent unit", func(q wiretest.Request, _ []byte) []wiretest.Piece { return wiretest.After(0, q.Frame) }, "0B"},
		{"an echo and a refusal", func(q wiretest.Request, _ []byte) []wiretest.Piece { return wiretest.After(0, q.Frame, q.Refuse(3)) }, "03"},
		{"an echo and a reply", func(q wiretest.Request, reply []byte) []wiretest.Piece {
			if q.Function > 4 {
				reply = q.Frame
			}
			return wiretest.After(0, q.Frame, reply)
		}, ""},
		{"no echo, and a unit that ignores reads", func(q wiretest.Request, _ []byte) []wiretest.Piece {
			if q.Function <= 4 {
				return nil
			}
			return wiretest.After(0, q.Frame)
		}, ""},
	}
	for _, line := range lines {
		for request, refusal := range map[string]string{"05 0001 FF00": "85", "06 0001 0007": "86", "16 0004 00F2 0025": "96"} {
			t.Run(line.name+"/"+request, func(t *testing.T) {
				inRig(t, "rtu", site, func(r *rig) {
					r.device.Do(func() { r.device.Quirk = line.quirk })
					want := request
					if line.exception != "" {
						want = refusal + line.exception
					}
					r.expect([2]string{"04" + request, want})
				})
			})
		}
	}
}

// The echo of a heartbeat passes for its reply, so it says nothing of the adapter.
func TestAHeartbeatDoesNotHideAnEcho(t *testing.T) {
	inRig(t, "rtu", `
devices.bare = { bus = "b", unit_id = 6, timeout = "300ms", allow_writes = true, status_output = { heartbeat = "holding:50" } }
servers.s = { listen = "127.0.0.1:0", proxy = { 4 = "bare" }, proxy_writes = true }
`, func(r *rig) {
		r.device.Do(func() {
			r.device.Quirk = func(q wiretest.Request, _ []byte) []wiretest.Piece { return wiretest.After(0, q.Frame) }
		})
		time.Sleep(130 * time.Second)
		r.expect([2]string{"04 06 0001 0007", "860B"})
	})
}
