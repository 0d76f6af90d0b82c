package board

import (
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"strings"
)

// gcPercent lets the heap grow by a fifth between collections instead of
// doubling. A steady poll makes so little garbage that this costs next to no CPU.
const gcPercent = 20

// FitMemory keeps Go's heap small, and makes its collector work harder still
// before the process takes half of the memory that the board, or its container,
// has. $GOGC and $GOMEMLIMIT override it.
func FitMemory() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	if total := thisMachine.memory(); total > 0 && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(total / 2)
	}
}

// memory returns the least of the board's memory and the limits of the control
// groups around this process, or 0 if none is known.
func (m machine) memory() int64 {
	least := m.bytes("proc/meminfo", "MemTotal")
	for line := range strings.Lines(m.text("proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 || fields[1] != "" && fields[1] != "memory" {
			continue
		}
		file := "memory.max"
		if fields[1] != "" { // version 1, with a tree for each controller
			file = "memory.limit_in_bytes"
		}
		for group := filepath.Join("/", fields[2]); ; group = filepath.Dir(group) {
			limit, err := strconv.ParseInt(m.text("sys/fs/cgroup", fields[1], group, file), 10, 64)
			if err == nil && (least == 0 || limit < least) {
				least = limit
			}
			if group == "/" {
				break
			}
		}
	}
	return least
}
