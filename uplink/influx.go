package uplink

import "net/url"

// influxTimeSuffix returns the digits that turn milliseconds into the precision
// that a write URL asks for, and whether that precision is fine enough.
func influxTimeSuffix(u *url.URL) (string, bool) {
	switch u.Query().Get("precision") {
	case "", "n", "ns", "nanosecond", "auto":
		return "000000", true
	case "u", "us", "microsecond":
		return "000", true
	case "ms", "millisecond":
		return "", true
	default:
		return "", false
	}
}
