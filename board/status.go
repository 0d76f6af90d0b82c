package board

import (
	"runtime"
	"strconv"
	"strings"
)

// Status is the state of the board and of this process. What the system does
// not report is zero.
type Status struct {
	Model           string   `json:"model"`
	Temperature     *float64 `json:"temperature_c"` // of the hottest sensor; nil without one
	Load            float64  `json:"load"`          // the average over one minute
	UptimeSeconds   int64    `json:"uptime_s"`
	MemoryBytes     int64    `json:"memory_bytes"`
	MemoryFreeBytes int64    `json:"memory_free_bytes"`
	ResidentBytes   int64    `json:"resident_bytes"` // this and the rest are the process's
	Goroutines      int64    `json:"goroutines"`
	Descriptors     int64    `json:"descriptors"`
}

// ReadStatus returns the present status.
func ReadStatus() Status { return thisMachine.status() }

func (m machine) status() Status {
	return Status{
		Model:           m.text("sys/firmware/devicetree/base/model"),
		Temperature:     m.temperature(),
		Load:            m.firstNumber("proc/loadavg"),
		UptimeSeconds:   int64(m.firstNumber("proc/uptime")),
		MemoryBytes:     m.bytes("proc/meminfo", "MemTotal"),
		MemoryFreeBytes: m.bytes("proc/meminfo", "MemAvailable"),
		ResidentBytes:   m.bytes("proc/self/status", "VmRSS"),
		Goroutines:      int64(runtime.NumGoroutine()),
		Descriptors:     int64(len(m.list("proc/self/fd"))),
	}
}

func (m machine) firstNumber(file string) float64 {
	first, _, _ := strings.Cut(m.text(file), " ")
	number, _ := strconv.ParseFloat(first, 64)
	return number
}

func (m machine) temperature() *float64 {
	const class = "sys/class/thermal"
	var hottest *float64
	for _, zone := range m.list(class) {
		milli, err := strconv.Atoi(m.text(class, zone, "temp"))
		degrees := float64(milli/100) / 10
		// Absent sensors read as absolute zero or as the top of their scale.
		if err == nil && degrees > -100 && degrees < 200 && (hottest == nil || degrees > *hottest) {
			hottest = &degrees
		}
	}
	return hottest
}
