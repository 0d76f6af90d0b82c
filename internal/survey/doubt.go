package survey

import (
	"math"

	"pollard/device"
	"pollard/internal/tag"
)

// A match's doubt is a sum of surprises, each 1 being about twice as unlikely.
const (
	// convincing is the doubt below which a search need not go further.
	convincing = 3
	// oddStart: most maps put wide values at even addresses.
	oddStart = 1.5
	// looseEnd: a row of floats that leaves half a value over is read one register off.
	looseEnd = 3
	// longestRow is how far a row of floats is followed each way.
	longestRow = 64
)

func (s Shown) lastDigit() float64 { return math.Pow10(-s.decimals) }

// doubtOfMiss is nothing for a value that rounds to the one shown, and then grows
// with the logarithm of the drift.
func (s Shown) doubtOfMiss(miss float64) float64 {
	steps := miss / (s.lastDigit() / 2)
	if steps <= 1.0001 {
		return steps / 10
	}
	return 0.5 + 0.7*math.Log2(steps)
}

// doubtOfScale favours the integer whose last digit is the display's.
func (s Shown) doubtOfScale(t device.Type, power int) float64 {
	coarser := float64(power + s.decimals)
	switch {
	case !t.IsInteger() && power == 0:
		return 0
	case !t.IsInteger():
		return 2.5
	case coarser > 0:
		return 2 * coarser
	default:
		return -0.3 * coarser
	}
}

// view is a table's registers seen through one shape.
type view struct {
	shape
	registers image
}

func (v view) width() int { return v.codec.Span().Count }

// at returns the number at an address, if all of its registers were read.
func (v view) at(address int) (tag.Value, bool) {
	data := v.registers.data(address, v.width())
	value, _ := v.codec.Decode(data, v.codec.Span(), 0)
	return value, data != nil
}

// doubtOfPlace ranks whole values above ones that straddle two.
func (v view) doubtOfPlace(address int) float64 {
	width, doubt := v.width(), 0.0
	if width == 1 {
		return 0
	}
	if address%2 == 1 && width%2 == 0 {
		doubt = oddStart
	}
	if !v.codec.Point().Type.IsInteger() {
		return doubt + v.doubtOfRow(address, width) + v.doubtOfRow(address, -width)
	}
	switch value, _ := v.at(address); {
	case !v.fitsNarrower(value):
		return doubt
	case value.Float() < 0: // a word of sign bits is no accident
		return doubt - 1.5
	case width == 2 && v.codec.Point().Order == device.ABCD && v.smallNeighbours(address) >= 2:
		return doubt - 1
	default:
		return doubt + 1.5
	}
}

// doubtOfRow follows plausible floats in one direction, and judges what ends them.
func (v view) doubtOfRow(address, step int) float64 {
	for range longestRow {
		address += step
		value, whole := v.at(address)
		if whole && v.isPlausible(value) && value.Float() != 0 {
			continue
		}
		adjoining := address
		if step < 0 {
			adjoining += v.width() - 1
		}
		if v.registers[adjoining] != 0 {
			return looseEnd
		}
		break
	}
	return 0
}

// fitsNarrower reports whether an integer has no need of its highest register.
func (v view) fitsNarrower(value tag.Value) bool {
	limit := math.Ldexp(1, 16*(v.width()-1))
	return value.Float() >= -limit/2 && value.Float() < limit
}

// smallNeighbours counts the integers nearby that leave their highest register
// empty as well, which is how a row of wide ones looks.
func (v view) smallNeighbours(address int) (count int) {
	for _, steps := range []int{-2, -1, 1, 2} {
		if value, whole := v.at(address + steps*v.width()); whole && value.Float() != 0 && v.fitsNarrower(value) {
			count++
		}
	}
	return count
}
