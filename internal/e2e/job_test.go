package e2e

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pollard/device"
	"pollard/internal/api"
	"pollard/internal/sim"
	"pollard/internal/sim/simtest"
	"pollard/internal/tag"
	"pollard/uplink"
)

// constant returns a line whose unit 1 holds values from holding:0 on.
func constant(values ...uint16) *sim.Line {
	unit := &sim.Unit{ID: 1}
	unit.Set(device.Holding, 0, values...)
	return sim.NewLine(sim.Options{}, unit)
}

// plc returns the configuration of a device whose tag x keeps every reading.
func plc(name, host string) string {
	return fmt.Sprintf("[devices.%s]\nhost = %q\ntimeout = \"5s\"\ndeadband_style = \"off\"\ntags.x = { address = \"holding:0\" }\n", name, host)
}

func (s *site) status() api.Status { return ask[api.Status](s, "status") }

func count(samples []tag.Sample, q tag.Quality) (n int) {
	for _, sample := range samples {
		if sample.Quality == q {
			n++
		}
	}
	return n
}

// The server goes away, the gateway is killed and started again, the server
// returns. The upstream checks the order itself.
func TestMainJob(t *testing.T) {
	t.Parallel()
	s, up := newSite(t), newUpstream(t)
	s.configure(plc("plc", simtest.Host(t, constant(41))) + up.table() + fmt.Sprintf(`
[buses.rs485]
port = %q
baud = 115200
[devices.meter]
bus = "rs485"
timeout = "5s"
deadband_style = "off"
tags.volts = { address = "40001", scale = 0.1 }
tags.total = { address = "holding:1", type = "u64" }
`, simtest.Port(t, constant(2301, 0x20, 0, 0, 1))))
	want := map[string]string{"plc.x": "41", "meter.volts": "230.1", "meter.total": "9007199254740993"}
	s.start()
	up.await("meter.volts", 5)

	up.down.Store(true)
	until(t, "a backlog", func() bool {
		link := s.status().Uplinks[0]
		return link.State == uplink.Down && link.Pending > 60
	})
	s.kill()
	killed := time.Now().UnixMilli()
	committed := s.history("*")
	if delivered := up.samples("plc.x"); len(committed["plc.x"]) <= len(delivered) {
		t.Fatalf("%d samples were committed and %d delivered: there is no backlog", len(committed["plc.x"]), len(delivered))
	}
	s.start()
	if cause := s.status().LastStop; !strings.HasPrefix(cause, "killed") {
		t.Errorf("the last stop is given as %q", cause)
	}

	up.down.Store(false)
	for name, value := range want {
		until(t, "the catch-up", func() bool { return len(up.samples(name)) > len(committed[name])+5 })
		got := up.samples(name)
		if !slices.Equal(got[:len(committed[name])], committed[name]) {
			t.Errorf("%s: committed %v, delivered %v", name, committed[name], got)
		}
		for _, sample := range got {
			if sample.Quality == tag.Good && sample.Value.String() != value || sample.Quality == tag.Shutdown && sample.T > killed {
				t.Errorf("%s: %+v was delivered; the gateway was killed at %d", name, sample, killed)
			}
		}
		if marks := count(got, tag.Shutdown); marks != 1 {
			t.Errorf("%s: the gap is marked %d times", name, marks)
		}
	}
	up.await("_gateway.version", 1-len(up.samples("_gateway.version")))
	if tags := s.status().Cache.Tags; tags != int64(len(want)) {
		t.Errorf("status counts %d tags", tags)
	}
	s.stop()
}

func TestDemoCatchesUp(t *testing.T) {
	t.Parallel()
	cmd := newSite(t).command("demo")
	out, err := cmd.StdoutPipe()
	if err != nil || cmd.Start() != nil {
		t.Fatal("the demo did not start", err)
	}
	timeout := time.AfterFunc(patience, func() { _ = cmd.Process.Kill() })
	defer timeout.Stop()
	var shown string
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if shown += lines.Text() + "\n"; strings.HasPrefix(lines.Text(), "Caught up") {
			_ = cmd.Process.Signal(os.Interrupt)
		}
	}
	err = cmd.Wait()
	for _, want := range []string{`pump2.amps +\d+.* good`, ` down\n`, "with 0 samples lost"} {
		if err != nil || !regexp.MustCompile(want).MatchString(shown) {
			t.Fatalf("error %v, or no %q in:\n%s", err, want, shown)
		}
	}
}

func TestANameWhoseAddressChanges(t *testing.T) {
	s := newSite(t)
	hosts := s.substitute("/etc/hosts")
	first := constant(1)
	host := simtest.Host(t, first)
	_, port, _ := net.SplitHostPort(host)
	second, err := constant(2).Listen("127.0.0.2:" + port)
	if err != nil {
		t.Fatal(err)
	}
	simtest.Run(t, second.Run)
	hosts("127.0.0.1 plc.test\n")
	s.configure(plc("plc", "plc.test:"+port))
	s.start()
	s.live("plc.x", tag.Good, "1")
	hosts("127.0.0.2  plc.test\n")
	first.SetFaults(sim.Fault{Kind: sim.Unplug})
	s.live("plc.x", tag.Good, "2")
}
