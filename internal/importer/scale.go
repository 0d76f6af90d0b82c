package importer

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"

	"pollard/internal/sheet"
	"pollard/internal/units"
)

// Direction is what to do with a list's factor to get the value from the register.
type Direction string

// The directions.
const (
	Multiply Direction = "multiply"
	Divide   Direction = "divide"
	Power    Direction = "power" // multiply by ten to that power
)

// factor is a number that scales a register.
type factor struct {
	value     float64
	direction Direction // "" if the cell does not say
	starred   bool      // as in "*10" or "x10", which is said of either direction
	unit      string    // as in "0.1 V"
}

// scaleColumn is what holds for all the factors of a block.
type scaleColumn struct {
	mark      sheet.Mark
	direction Direction // from the heading
	fractions bool      // some cells are like "1/10"
	inUnits   bool      // some units are like "0.1V"
}

func isFactor(cell string) bool {
	_, ok := parseFactor(cell, sheet.Point)
	return ok
}

// parseFactor reads "10", "0,1", "1/10", "/10", "*10", "10^-1" and "0.1 V".
func parseFactor(cell string, mark sheet.Mark) (f factor, ok bool) {
	number := func(text string) (float64, bool) {
		v, ok := mark.Number(strings.TrimSpace(text))
		return v.Float(), ok
	}
	if f.value, ok = number(cell); ok {
		return f, true
	}
	if rest := strings.TrimLeft(cell, "*xX×· "); rest != cell {
		f, ok = parseFactor(rest, mark)
		if f.starred = f.direction == ""; f.starred && math.Abs(f.value) < 1 {
			f.direction = Multiply
		}
		return f, ok
	}
	if exponent, found := strings.CutPrefix(cell, "10^"); found {
		f.value, ok = number(strings.Trim(exponent, "()"))
		return factor{value: f.value, direction: Power}, ok
	}
	end := strings.IndexFunc(cell, func(r rune) bool { return !strings.ContainsRune("0123456789.,/÷+- ", r) })
	if end > 0 {
		cell, f.unit = cell[:end], cell[end:]
	}
	above, below, divides := strings.Cut(strings.Replace(cell, "÷", "/", 1), "/")
	f.direction = Multiply
	if f.value, ok = number(cmp.Or(strings.TrimSpace(above), "1")); divides {
		divisor, isNumber := number(below)
		f.value, ok = f.value/divisor, ok && isNumber && divisor != 0
	}
	return f, ok && (divides || f.unit != "" && !strings.HasSuffix(cell, ".") && !continuesRange(f.unit))
}

// continuesRange reports whether what follows a number makes it the start of a
// range or a state, as in "0~100" and "0=Off", and not a scale.
func continuesRange(rest string) bool {
	word, _, _ := strings.Cut(rest, " ")
	return strings.IndexAny(rest, "~=:…–") == 0 || matches(word, "=to =bis")
}

// saysNoScale reports whether a cell of the scale column holds something that
// vendors write there for a value that has none: its kind, unit, states or range.
func saysNoScale(cell string) bool {
	first, rest := splitUnit(cell)
	return strings.EqualFold(cell, "linear") || !isFactor(cell) &&
		(isType(cell) || first == "" && isUnit(cell) || first != "" && (continuesRange(rest) || strings.Contains(first, "..")))
}

// splitUnit parts a scale from a unit, as in "10mA", "0,01" and "V/10". scale is
// "" if there is none.
func splitUnit(cell string) (scale, unit string) {
	if at := strings.LastIndexAny(cell, "/*x"); at > 0 && !unicode.IsDigit(rune(cell[0])) {
		if number := strings.TrimSpace(cell[at+1:]); isNumber(number) {
			return cell[at:], strings.TrimSpace(cell[:at])
		}
	}
	unit = strings.TrimLeft(strings.TrimLeft(cell, "*x× "), "0123456789.,/- ")
	scale = strings.TrimSpace(cell[:len(cell)-len(unit)])
	if !strings.ContainsAny(scale, "0123456789") || strings.HasSuffix(scale, "/") { // "1/min" is a unit
		return "", cell
	}
	return scale, unit
}

// studyScales learns what a block's factors have in common.
func (l *list) studyScales(b *block, entries []*entry) {
	var numbers sheet.Numbers
	exponents, others := 0, 0
	for _, e := range entries {
		cell := e.cell(scaleRole)
		switch n, err := strconv.Atoi(cell); {
		case err == nil && n > -10 && n < -1, e.power != "" && e.power == cell:
			exponents++
		case err == nil && (n >= 10 || n <= -10), err != nil && isFactor(cell):
			others++
		}
		scale, _ := splitUnit(e.cell(unitRole))
		for _, number := range []string{cell, scale, e.cell(offsetRole), e.cell(rawHighRole), e.cell(scaledHighRole)} {
			numbers.See(strings.TrimLeft(number, "*x/"), e.Line)
		}
		b.fractions = b.fractions || strings.HasPrefix(cell, "1/")
		b.inUnits = b.inUnits || isNumber(scale) && scale != "1"
	}
	if b.mark = l.Decimal; b.mark == 0 {
		mark, note, err := numbers.Mark(l.sheet)
		if b.mark = cmp.Or(mark, sheet.Point); err != nil {
			l.ask("decimal", strings.Replace(err.Error(), "line", "On line", 1)+".")
		} else if note != "" {
			l.say(note)
		}
	}
	switch heading := squash(b.heading(scaleRole)); {
	case matches(heading, raising), exponents > 0 && others == 0: // nothing is multiplied by -2
		b.direction = Power
	case matches(heading, dividing) && !matches(heading, multiplying):
		b.direction = Divide
	case matches(heading, multiplying) && !matches(heading, dividing):
		b.direction = Multiply
	}
}

// scaleOf returns a row's multiplier and its unit.
func (l *list) scaleOf(e *entry, integer bool) (scale float64, unit string, err error) {
	scale = 1
	if cell := e.cell(scaleRole); saysNoScale(cell) && isUnit(cell) {
		unit = cell
	} else if cell != "" && !saysNoScale(cell) {
		f, ok := parseFactor(cell, e.block.mark)
		if !ok {
			return 0, "", fmt.Errorf("the scale %.40q is not a number", cell)
		}
		scale, unit = l.multiplier(e, f), f.unit
	}
	if cell := e.cell(unitRole); cell != "" && !isLabels(cell) {
		var inUnit float64
		if inUnit, unit, err = l.scaleInUnit(e, cell); err != nil {
			return 0, "", err
		}
		if scale == 1 {
			scale = inUnit
		} else if inUnit != 1 && math.Abs(inUnit/scale-1) > 1e-9 {
			return 0, "", fmt.Errorf("the scale %.40q and the unit %.40q disagree", e.cell(scaleRole), cell)
		}
	}
	if places, ok := parsePlaces(e.cell(decimalsRole)); ok && integer && !e.block.inUnits && !e.block.has(scaleRole) {
		scale = math.Pow10(-places)
		l.say("Scale: from the number of decimals; --column decimals=none leaves it out.")
	}
	scale = units.Round(l.applyFormula(e, scale), 14)
	switch size := math.Abs(scale); {
	case !(size >= 1e-18 && size <= 1e18):
		return 0, "", errors.New("the scale is too small or too large")
	case scale != 1 && e.mayBeShifted():
		return 0, "", errors.New("more cells than the header, so its scale may be another column's")
	}
	return scale, unit, nil
}

// multiplier applies a factor's direction, and asks for it if nothing says.
func (l *list) multiplier(e *entry, f factor) float64 {
	direction := cmp.Or(f.direction, l.Scale, e.block.direction)
	switch {
	case direction == Power:
		l.say("Scale: powers of ten, so -1 is 0.1.")
		return math.Pow(10, f.value)
	case f.value == 0 || f.value == 1: // some tools write 0 for "none"
		return 1
	case f.direction != "":
		l.say("Scale: as fractions and units say, so 1/10 and 0.1V are 0.1.")
	case f.starred && e.block.fractions && direction != Divide:
		l.say(`Scale: beside fractions, "*10" is what a writer does, so it is 0.1.`)
		return 1 / f.value
	case direction == "":
		l.ask("scale", fmt.Sprintf("Is the register multiplied or divided by the factor %.10g (line %d)? Add --scale multiply or --scale divide.", f.value, e.Line))
	case direction == Divide:
		l.say("Scale: the register is divided by the factor.")
		return 1 / f.value
	default:
		l.say("Scale: the register is multiplied by the factor.")
	}
	return f.value
}

func (l *list) scaleInUnit(e *entry, cell string) (float64, string, error) {
	scale, unit := splitUnit(cell)
	if scale == "" {
		return 1, unit, nil
	}
	f, ok := parseFactor(scale, e.block.mark)
	switch {
	case strings.ContainsAny(scale[1:], "-") || strings.Contains(scale, "..") || continuesRange(unit):
		return 1, "", nil // a range or a state, not a unit
	case !ok || strings.HasSuffix(scale, "."):
		return 0, "", fmt.Errorf("the unit %.40q has a scale that cannot be read", cell)
	case !f.starred:
		f.direction = Multiply
	}
	return l.multiplier(e, f), unit, nil
}

// applyFormula takes a formula such as "x/1000" or "scale(0.1)" for the scale if there is no other.
func (l *list) applyFormula(e *entry, scale float64) float64 {
	formula := e.cell(formulaRole)
	if formula == "" {
		return scale
	}
	operand, number := formula, ""
	if at := strings.IndexAny(formula, "*/("); at >= 0 {
		operand, number = formula[:at], strings.TrimSuffix(formula[at+1:], ")")
	}
	if scale == 1 && (operand == "" || matches(squash(operand), "=x =n =v =raw =val =value =scale")) {
		if v, ok := e.block.mark.Number(strings.TrimSpace(number)); ok {
			l.say("Scale: from formulas that only multiply or divide.")
			if formula[len(operand)] == '/' {
				return 1 / v.Float()
			}
			return v.Float()
		}
	}
	l.warn(e, fmt.Sprintf("the formula %.40q is not applied", formula))
	return scale
}

// mayBeShifted reports whether a stray separator may have moved the row's scale.
// It has not if the address or the type stands further right, and was readable.
func (e *entry) mayBeShifted() bool {
	c := e.block.columns
	return e.Width > e.block.width && max(c[scaleRole], c[unitRole]) > max(c[addressRole], c[typeRole])
}
