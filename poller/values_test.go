package poller

import (
	"math"
	"testing"
	"time"

	"pollard/device"
	"pollard/internal/tag"
	"pollard/internal/wiretest"
)

func TestAScaleThatMovesNeverGivesAWrongValue(t *testing.T) {
	for _, scaleAt := range []int{1, 1000} { // in the value's reply, and in another
		for turn := range 6 {
			inRig(t, func(r *rig) {
				d, h := r.device("d", "a", device.TCP, 0, scaleAt)
				r.scaleBy(&d)
				h.quirk = func(q wiretest.Request) []wiretest.Piece {
					if h.words[0], h.words[scaleAt] = 2301, 0xFFFF; q.Number > 3+turn {
						h.words[0], h.words[scaleAt] = 23020, 0xFFFE
					}
					return nil
				}
				r.start(d)
				r.wait(15 * time.Second)
				r.want("d.r0", "230.1", "230.2")
			})
		}
	}
}

func TestABadScaleSpoilsItsValue(t *testing.T) {
	for _, power := range []uint16{11, 0x8000} {
		inRig(t, func(r *rig) {
			d, h := r.device("d", "a", device.TCP, 0, 1)
			r.scaleBy(&d)
			h.words[1] = power
			r.start(d)
			r.wait(time.Second)
			r.want("d.r0", "sensor-failure")
		})
	}
}

func TestACounterThatFallsIsHeldBack(t *testing.T) {
	inRig(t, func(r *rig) {
		d, h := r.device("d", "a", device.TCP, 0)
		d.Tags[0].Counter, h.words[0] = true, 5000
		r.start(d)
		r.wait(time.Second / 2)
		for _, total := range []uint16{0, 0, 5001, 9, 3, 3, 4} {
			h.set(0, total)
			r.wait(time.Second)
			d.Retries++ // a reload must not make it forget
			r.Apply([]Device{d}, nil)
			r.wait(time.Second / 2)
		}
		r.want("d.r0", "5000", "sensor-failure", "5001", "sensor-failure", "4")
		r.wantEvents("counter-reset")
	})
}

func TestCompare(t *testing.T) {
	for _, c := range []struct {
		a, b tag.Value
		want int
	}{
		{tag.Uint(math.MaxUint64 - 1), tag.Uint(math.MaxUint64), -1},
		{tag.Int(math.MinInt64 + 1), tag.Int(math.MinInt64), 1},
		{tag.Int(-1), tag.Uint(math.MaxUint64), -1},
		{tag.Int(3), tag.Uint(3), 0},
		{tag.Decimal(30, -1), tag.Int(3), 0},
		{tag.Float32(0.1), tag.Float64(0.1), 0},
		{tag.Bool(true), tag.Int(1), 0},
	} {
		if got := compare(c.a, c.b); got != c.want {
			t.Errorf("compare(%s, %s) = %d", c.a, c.b, got)
		}
	}
}
