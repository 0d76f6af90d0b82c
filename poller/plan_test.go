package poller

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pollard/board"
	"pollard/device"
)

// planned makes tags of "ADDRESS [TYPE] [slow] [by=rN]", and returns their plan.
func planned(t *testing.T, d Device, tags ...string) string {
	t.Helper()
	slow := &Group{Name: "slow", Interval: time.Hour}
	for _, text := range tags {
		words := strings.Fields(text)
		address, err := device.ParseAddress(words[0], 0)
		if err != nil {
			t.Fatal(err)
		}
		point, group, scale := device.Point{Address: address}, everySecond, ""
		for _, word := range words[1:] {
			if name, ok := strings.CutPrefix(word, "by="); ok {
				scale, point.Powered = "d."+name, true
			} else if word == "slow" {
				group = slow
			} else {
				point.Type = device.Type(word)
			}
		}
		d.Tags = append(d.Tags, newTag(t, "d", group, point))
		d.Tags[len(d.Tags)-1].ScaleTag = scale
	}
	var reads []string
	for _, r := range Plan(d) {
		reads = append(reads, strings.TrimPrefix(r.Group.Name+"/"+r.Span.String(), "default/"))
	}
	return strings.Join(reads, " ")
}

func TestPlan(t *testing.T) {
	auto := Device{MaxGap: AutoGap}
	at := func(baud int) Device {
		return Device{MaxGap: AutoGap, Line: device.Line{Framing: device.RTU, Serial: board.Serial{Baud: baud}}}
	}
	block := Device{MaxGap: AutoGap, Blocks: []device.Span{{Table: device.Holding, Start: 10, Count: 20}, {Table: device.Input, Count: 5}}}
	for _, c := range []struct {
		name   string
		device Device
		tags   string
		want   string
	}{
		{"neighbours merge", auto, "holding:5, holding:0 f32, holding:5.3", "holding:0-5"},
		{"tables and groups do not", auto, "input:1, holding:0, coil:2, holding:1 slow", "coil:2 holding:0 input:1 slow/holding:1"},
		{"a slow line crosses less", at(9600), "holding:0, holding:10, holding:50", "holding:0-10 holding:50"},
		{"than a fast one", at(115200), "holding:0, holding:10, holding:50", "holding:0-50"},
		{"max_gap", Device{MaxGap: 1}, "holding:0, holding:2, holding:5", "holding:0-2 holding:5"},
		{"max_registers splits no value", Device{MaxRegisters: 3}, "holding:0 f32, holding:2 f32, holding:4 f64", "holding:0-1 holding:2-3 holding:4-7"},
		{"max_bits", Device{MaxBits: 8, MaxGap: AutoGap}, "coil:0, coil:7, coil:8", "coil:0-7 coil:8"},
		{"the last address", auto, "holding:65534, holding:65535, input:0", "holding:65534-65535 input:0"},
		{"blocks", block, "holding:9, holding:12, holding:20, holding:30", "holding:9 holding:10-29 holding:30"},
		{"a scale comes with its value", at(9600), "holding:0 by=r100, holding:100 slow", "holding:0-100 slow/holding:100"},
		{"also at the edge of a read", Device{MaxGap: AutoGap, MaxRegisters: 10}, "holding:0, holding:8 by=r12, holding:12", "holding:0 holding:8-12"},
		{"or last, if it cannot", auto, "holding:200 by=r0, holding:0", "holding:200 holding:0"},
		{"but not across max_gap", Device{MaxGap: 2}, "holding:0 by=r9, holding:9", "holding:0 holding:9"},
		{"a guard ends each poll", Device{ValidWhen: &ValidWhen{Tag: "d.r0"}}, "holding:0, holding:9, holding:20 slow", "holding:9 holding:0 slow/holding:20 slow/holding:0"},
	} {
		if got := planned(t, c.device, strings.Split(c.tags, ", ")...); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func BenchmarkPlan(b *testing.B) {
	for _, tags := range []int{1000, 10_000, 50_000} {
		b.Run(fmt.Sprint(tags), func(b *testing.B) {
			d := Device{MaxGap: AutoGap}
			for _, address := range slices.Backward(upTo(tags, 1)) {
				d.Tags = append(d.Tags, newTag(b, "d", everySecond, device.Point{Address: device.Address{Table: device.Input, Offset: address}}))
			}
			for b.Loop() {
				Plan(d)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/float64(tags), "ns/tag")
		})
	}
}
