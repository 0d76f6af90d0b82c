package sim

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"pollard/device"
	"pollard/internal/config"
	"pollard/internal/protocol"
	"pollard/internal/tag"
	"pollard/poller"
)

const demanding = `
[devices.d]
host = "192.0.2.1"
valid_when = { tag = "role", equals = 3 }
alive = { tag = "beat", within = "5s" }
[devices.d.tags]
volts    = { address = "input:0", unit = "V", scale_tag = "sf" }
sf       = { address = "input:1", type = "i16" }
narrow   = { address = "input:2", type = "i8", scale = -0.5, range = [-3, -1], invalid = [4] }
loop     = { address = "input:3", raw_range = [0, 27648], scaled_range = [0, 0.6], unit = "bar" }
total    = { address = "input:4", type = "u64", counter = true }
kwh      = { address = "input:8", type = "f32", unit = "kWh", counter = true }
tiny     = { address = "input:10", type = "f64", range = [0, 1e-6] }
half     = { address = "input:14", type = "f16", order = "BADC" }
digits   = { address = "input:15", type = "bcd16", scale = 0.1, unit = "W" }
sleeper  = { address = "input:16", type = "i32", order = "CDAB", invalid = [0x80000000] }
word     = { address = "holding:0" }
role     = { address = "holding:0.0-1" }
beat     = { address = "holding:0.15" }
state    = { address = "holding:1", labels = { 2 = "run", 40 = "trip" } }
name     = { address = "holding:2", type = "string", length = 7 }
running  = { address = "coil:3" }
`

// bench reads the tags of a simulated device at chosen moments.
type bench struct {
	unit Unit
	tags map[string]poller.Tag
}

func newBench(t *testing.T) *bench {
	path := filepath.Join(t.TempDir(), "pollard.toml")
	if err := os.WriteFile(path, []byte(demanding), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	b := &bench{tags: map[string]poller.Tag{}}
	b.unit.Simulate(c.Devices[0].Device)
	for _, one := range c.Devices[0].Tags {
		b.tags[one.Info.Name[len("d."):]] = one
	}
	return b
}

func (b *bench) read(name string, now moment) (tag.Value, tag.Quality) {
	codec, power := b.tags[name].Codec, tag.Value{}
	if b.tags[name].ScaleTag != "" {
		power, _ = b.read("sf", now)
	}
	return codec.Decode(b.unit.read(codec.Span(), now), codec.Span(), int(power.Float()))
}

func TestValuesMoveAndSatisfyTheirSettings(t *testing.T) {
	b := newBench(t)
	for name := range b.tags {
		var seen []float64
		for elapsed := time.Duration(0); elapsed < 5*time.Minute; elapsed += 1700 * time.Millisecond {
			value, quality := b.read(name, moment{elapsed: elapsed})
			if seen = append(seen, value.Float()); quality != tag.Good {
				t.Fatalf("%s is %s, %s after %v", name, value, quality, elapsed)
			}
		}
		low, high := slices.Min(seen), slices.Max(seen)
		holds := low < high
		switch name {
		case "volts":
			holds = holds && low > 220 && high < 240
		case "total", "kwh":
			holds = holds && slices.IsSorted(seen)
		case "beat":
			holds = len(slices.Compact(slices.Clone(seen))) == len(seen)
		case "state":
			holds = slices.Equal(slices.Compact(slices.Sorted(slices.Values(seen))), []float64{2, 40})
		case "role":
			holds = low == 3 && high == 3
		case "sf", "name":
			holds = low == high
		}
		if !holds {
			t.Errorf("%s moved from %v to %v: %.6g", name, low, high, seen[:10])
		}
	}
}

func TestFaultsOfValues(t *testing.T) {
	for _, c := range []struct {
		kind       Kind
		name, want string
	}{
		{Asleep, "sleeper", "null sensor-failure"},
		{NaN, "kwh", "null sensor-failure"},
		{NaN, "half", "null sensor-failure"},
		{CounterReset, "total", "0 good"},
		{ScaleShift, "sf", "0 good"},
		{Huge, "total", "9007199254740993 good"},
		{NotValid, "role", "0 good"},
	} {
		value, quality := newBench(t).read(c.name, moment{faults: []Fault{{Kind: c.kind}}})
		if got := value.String() + " " + quality.String(); got != c.want {
			t.Errorf("%s: %s is %s, want %s", c.kind, c.name, got, c.want)
		}
	}

	b := newBench(t)
	if volts, _ := b.read("volts", moment{faults: []Fault{{Kind: ScaleShift}}}); volts.Float() < 220 || volts.Float() > 240 {
		t.Errorf("with its scale moved, volts is %s", volts)
	}
	before, _ := b.read("beat", moment{})
	if after, _ := b.read("beat", moment{faults: []Fault{{Kind: Frozen}}}); after != before {
		t.Error("a frozen heartbeat changed")
	}
	b.unit.Set(device.Holding, 1, 77)
	if state, _ := b.read("state", moment{elapsed: time.Hour}); state.Float() != 77 {
		t.Errorf("a written value moved on to %s", state)
	}
}

func TestAnAbsentAdapterKeepsItsPath(t *testing.T) {
	if err := prepareLink("/dev/ttyAbsent0"); err == nil {
		t.Error("a path in /dev was offered for a link")
	}
}

// FuzzRequests requires that no bytes make a unit panic or stall.
func FuzzRequests(f *testing.F) {
	framings := []protocol.Framing{protocol.TCP, protocol.RTU, protocol.ASCII}
	for i, framing := range framings {
		f.Add(uint8(i), framing.Wrap(protocol.Message{Unit: 1, PDU: []byte{15, 0, 0, 0, 9, 2, 1, 1}}))
	}
	f.Fuzz(func(t *testing.T, kind uint8, data []byte) {
		framing, unit := framings[kind%3], &Unit{}
		for request, used := cutRequest(framing, data); used > 0; request, used = cutRequest(framing, data) {
			if request.PDU != nil && unit.reply(request, framing, moment{}) == nil {
				t.Errorf("no reply to % X", request.PDU)
			}
			data = data[used:]
		}
	})
}
