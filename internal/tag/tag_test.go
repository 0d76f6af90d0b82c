package tag

import (
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func TestValuesSurviveJSON(t *testing.T) {
	for want, v := range map[string]Value{
		"null":                  Float64(math.NaN()),
		"true":                  Bool(true),
		"-9007199254740993":     Int(-9007199254740993),
		"18446744073709551614":  Uint(math.MaxUint64 - 1),
		"230.1":                 Float32(230.1),
		"1e+30":                 Float64(1e30),
		"220":                   Decimal(2200, -1),
		"-0.016":                Decimal(-16, -3),
		"1200":                  Decimal(12, 2),
		"-922337203685477.5808": Decimal(math.MinInt64, -4),
		`"a\"\\\u001b°"`:        String("a\"\\\x1b°"),
		`"APv/"`:                Bytes([]byte{0, 0xfb, 0xff}),
	} {
		var back Value
		if err := json.Unmarshal(v.AppendJSON(nil), &back); err != nil {
			t.Errorf("%s: %v", want, err)
		}
		if got, again := v.AppendJSON(nil), back.AppendJSON(nil); string(got) != want || string(again) != want {
			t.Errorf("got %s, and %s once read back; want %s", got, again, want)
		}
	}
}

func TestDecimalsAreExact(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		digits, exp := int64(dice.Uint64())>>dice.IntN(64), int8(dice.IntN(61)-30)
		v := Decimal(digits, exp)
		want, _ := new(big.Rat).SetString(fmt.Sprintf("%de%d", digits, exp))
		got, _ := new(big.Rat).SetString(v.String())
		if nearest, _ := want.Float64(); got.Cmp(want) != 0 || v.Float() != nearest {
			t.Fatalf("%de%d prints as %s and converts to %g", digits, exp, v, v.Float())
		}
	}
}

func TestEqualIgnoresTrailingZeros(t *testing.T) {
	if !Decimal(2301, -1).Equal(Decimal(23010, -2)) || Decimal(2301, -1).Equal(Decimal(2301, -2)) {
		t.Error("decimals are not compared by their values")
	}
}

func TestParseNumberRefuses(t *testing.T) {
	for _, text := range []string{"", ".", "1,5", "NaN", "inf", "0x10", ".-5", "1e999", "[1]"} {
		if v, err := ParseNumber(text); err == nil {
			t.Errorf("%q was read as %s", text, v)
		}
	}
}

func TestGlobs(t *testing.T) {
	for _, c := range []struct {
		glob, name string
		want       bool
	}{
		{"*", "a.b/c", true},
		{"pump?.amps", "pumpü.amps", true},
		{"*.amps", "a.amps.amps", true},
		{"a.t[1]", "a.t[1]", true},
		{"a.t[1]", "a.t1", false},
		{"a*c", "abcd", false},
		{"a", "a.b", false},
	} {
		if got := (Globs{c.glob}).Match(c.name); got != c.want {
			t.Errorf("%q on %q: %v", c.glob, c.name, got)
		}
	}
}

func TestCompare(t *testing.T) {
	for _, c := range []struct {
		a, b Value
		want int
	}{
		{Int(-1), Uint(0), -1},
		{Bool(true), Int(1), 0},
		{Decimal(-5, -1), Decimal(3, -1), -1},
		{Decimal(10, -1), Int(1), 0},
		{Float32(0.1), Decimal(1, -1), 0},
		{Uint(1<<63 + 1), Uint(1 << 63), 1},
		{Int(-1<<62 - 1), Int(-1 << 62), -1},
		{Float64(0.5), Decimal(6, -1), -1},
	} {
		if Compare(c.a, c.b) != c.want || Compare(c.b, c.a) != -c.want {
			t.Errorf("%v and %v compare as %d, want %d", c.a, c.b, Compare(c.a, c.b), c.want)
		}
	}
}
