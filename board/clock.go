package board

import (
	"time"

	"golang.org/x/sys/unix"
)

// ClockSynced reports whether NTP or the like keeps the kernel's clock right.
func ClockSynced() bool {
	var timex unix.Timex // no mode is set, so this only reads
	_, err := unix.Adjtimex(&timex)
	return err == nil && timex.Status&unix.STA_UNSYNC == 0
}

// BootID returns a name that is new at each boot, or "" if the kernel gives none.
func BootID() string { return thisMachine.text("proc/sys/kernel/random/boot_id") }

// Uptime returns the time since the boot.
func Uptime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) // every kernel that Go runs on has it
	return time.Duration(now.Nano())
}
