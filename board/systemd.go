package board

import (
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
