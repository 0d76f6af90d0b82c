package board

import (
	"os"
	"strconv"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// Ready tells systemd that the gateway has started, or finished a reload. Like
// Reloading and Stopping, it does nothing where systemd is not listening.
func Ready() { notify(daemon.SdNotifyReady) }

// Reloading tells systemd that a reload has begun. Ready must follow, whatever
// the outcome.
func Reloading() { notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec()) }

// Stopping tells systemd that a clean stop has begun.
func Stopping() { notify(daemon.SdNotifyStopping) }

func notify(state string) {
	_, _ = daemon.SdNotify(false, state) // systemd itself acts on what it does not hear
}

// systemdTimeout returns how often systemd wants to hear from this process, or
// 0. The library's own function overflows on 32 bits, above 35 minutes.
func systemdTimeout() time.Duration {
	if pid := os.Getenv("WATCHDOG_PID"); pid != "" && pid != strconv.Itoa(os.Getpid()) {
		return 0
	}
	microseconds, _ := strconv.ParseInt(os.Getenv("WATCHDOG_USEC"), 10, 64)
	return time.Duration(microseconds) * time.Microsecond
}
