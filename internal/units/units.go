// Package units reads and writes times, durations and sizes as people spell them.
package units

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Day is the longest unit of duration.
const Day = 24 * time.Hour

var durationUnits = map[string]time.Duration{
	"us": time.Microsecond, "µs": time.Microsecond, "ms": time.Millisecond,
	"s": time.Second, "m": time.Minute, "min": time.Minute, "h": time.Hour, "d": Day,
}

var sizeUnits = map[string]int64{
	"b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

// ParseDuration reads a duration such as "250ms", "1h30m" or "30d". Only 0 may
// go without a unit.
func ParseDuration(text string) (time.Duration, error) {
	total, err := parse(text, "duration", "s", "ms, s, m, h or d", func(unit string) int64 {
		return int64(durationUnits[unit])
	})
	return time.Duration(total), err
}

// ParseSize reads a number of bytes such as "512KB" or "1GiB". Only 0 may go
// without a unit.
func ParseSize(text string) (int64, error) {
	return parse(text, "size", "MB", "KB, MB, GB, KiB, MiB or GiB", func(unit string) int64 {
		return sizeUnits[strings.ToLower(unit)]
	})
}

// parse adds up pairs of a number and a unit. worth returns 0 for an unknown unit.
func parse(text, what, usual, known string, worth func(unit string) int64) (int64, error) {
	const digits = "0123456789."
	rest := strings.TrimSpace(text)
	switch {
	case rest == "0":
		return 0, nil
	case strings.HasPrefix(rest, "-"):
		return 0, fmt.Errorf("a %s cannot be negative, as %q is", what, text)
	case strings.Contains(rest, ","):
		return 0, fmt.Errorf("%q has a decimal comma: write %q", text, strings.ReplaceAll(rest, ",", "."))
	case rest != "" && strings.Trim(rest, digits) == "":
		return 0, fmt.Errorf("a %s needs a unit (%s): write %q", what, known, rest+usual)
	}
	var total float64
	for first := true; first || rest != ""; first = false {
		afterNumber := strings.TrimLeft(rest, digits)
		number, err := strconv.ParseFloat(rest[:len(rest)-len(afterNumber)], 64)
		end := strings.IndexAny(afterNumber+"0", digits)
		unit := worth(strings.TrimSpace(afterNumber[:end]))
		if err != nil || unit == 0 {
			return 0, fmt.Errorf("%q is not a %s: write a number and a unit (%s), as in %q", text, what, known, "5"+usual)
		}
		total, rest = total+number*float64(unit), afterNumber[end:]
	}
	if total >= math.MaxInt64/4 { // leaves room to add and double
		return 0, fmt.Errorf("the %s %q is too large", what, text)
	}
	return int64(math.Round(total)), nil
}

// Duration spells d in its two largest units, as in "250ms", "1.5s" or "3d4h".
func Duration(d time.Duration) string {
	pair := func(large time.Duration, largeName string, small time.Duration, smallName string) string {
		if d%large < small {
			return fmt.Sprintf("%d%s", int64(d/large), largeName)
		}
		return fmt.Sprintf("%d%s%d%s", int64(d/large), largeName, int64(d%large/small), smallName)
	}
	switch {
	case d < 0:
		return "-" + Duration(-max(d, -math.MaxInt64))
	case d >= Day:
		return pair(Day, "d", time.Hour, "h")
	case d >= time.Hour:
		return pair(time.Hour, "h", time.Minute, "m")
	case d >= time.Minute:
		return pair(time.Minute, "m", time.Second, "s")
	case d >= time.Second || d == 0:
		return rounded(d.Seconds()) + "s"
	default:
		return rounded(d.Seconds()*1e3) + "ms"
	}
}

// LocalTime spells Unix milliseconds in the local zone, to the second.
func LocalTime(ms int64) string { return time.UnixMilli(ms).Format(time.DateTime) }

// Size spells a number of bytes to three digits, as in "1.25MB".
func Size(bytes int64) string {
	size := float64(bytes)
	for _, unit := range []string{"B", "KB", "MB", "GB"} {
		if size < 999.5 {
			return rounded(size) + unit
		}
		size /= 1e3
	}
	return rounded(size) + "TB"
}

func rounded(f float64) string {
	f, _ = strconv.ParseFloat(strconv.FormatFloat(f, 'g', 3, 64), 64)
	return strconv.FormatFloat(f, 'f', -1, 64)
}
