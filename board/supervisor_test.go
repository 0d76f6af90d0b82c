package board

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pollard/internal/events"
)

// supervise runs s until the returned function is called.
func supervise(t *testing.T, s *Supervisor) (stop func()) {
	s.Events = events.NewLog(func() int64 { return 0 }, io.Discard)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- s.Run(ctx) }()
	return func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	}
}

func wantAlerts(t *testing.T, log *events.Log, want string) {
	t.Helper()
	var codes []string
	for _, alert := range log.Alerts() {
		codes = append(codes, string(alert.Code))
	}
	if got := strings.Join(codes, " "); got != want {
		t.Errorf("alerts %q, want %q", got, want)
	}
}

func TestWatchdogIsFedOnlyWithProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := fakeMachine(t, map[string]string{"watchdog": ""})
		var stuck atomic.Bool
		s := Supervisor{Watchdog: m.path("watchdog"), Progress: func() error {
			if stuck.Load() {
				return errors.New("bus rs485 hangs")
			}
			return nil
		}}
		stop := supervise(t, &s)
		after := func(d time.Duration, fed, alerts string) {
			t.Helper()
			time.Sleep(d)
			if got := m.text("watchdog"); got != fed {
				t.Errorf("fed %q, want %q", got, fed)
			}
			wantAlerts(t, s.Events, alerts)
		}
		after(2500*time.Millisecond, "...", "")
		stuck.Store(true)
		after(time.Minute, "...", "pipeline-stuck")
		stuck.Store(false)
		after(time.Second, "....", "")
		stop()
		after(0, "....V", "")
	})
}

func TestMissingHardwareIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := fakeMachine(t, nil)
		s := Supervisor{
			Watchdog: m.path("watchdog"), LED: m.path(),
			Progress: func() error { return nil }, Health: func() Health { return Healthy },
		}
		must(t, os.WriteFile(m.path("brightness"), nil, 0o644))
		stop := supervise(t, &s)
		time.Sleep(time.Second)
		wantAlerts(t, s.Events, "watchdog-failed")
		must(t, os.WriteFile(s.Watchdog, nil, 0o644))
		must(t, os.Remove(m.path("brightness")))
		time.Sleep(retryInterval)
		wantAlerts(t, s.Events, "led-failed")
		stop()
		wantAlerts(t, s.Events, "")
	})
}

func TestLEDPatterns(t *testing.T) {
	for health, want := range map[Health]string{
		Healthy:     "#...........#...",
		DeviceFault: "#.#...........#.",
		UplinkFault: "#.#.#...........",
		Fault:       "#.#.#.#.#.#.#.#.",
	} {
		synctest.Test(t, func(t *testing.T) {
			m := fakeMachine(t, map[string]string{"brightness": "0", "max_brightness": "255\n", "trigger": "none [mmc0] timer\n"})
			stop := supervise(t, &Supervisor{LED: m.path(), Health: func() Health { return health }})
			time.Sleep(blinkTime / 2)
			var got strings.Builder
			for range want {
				got.WriteString(map[string]string{"255": "#", "0": "."}[m.text("brightness")])
				time.Sleep(blinkTime)
			}
			during := m.text("trigger")
			stop()
			if got.String() != want || during != "none" || m.text("trigger") != "mmc0" || m.text("brightness") != "0" {
				t.Errorf("health %d: %s; trigger %q, then %q", health, &got, during, m.text("trigger"))
			}
		})
	}
}

func TestSystemdIsTold(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "notify")
	systemd, err := net.ListenPacket("unixgram", socket)
	must(t, err)
	defer func() { must(t, systemd.Close()) }()
	must(t, systemd.SetDeadline(time.Now().Add(time.Minute)))
	t.Setenv("NOTIFY_SOCKET", socket)
	t.Setenv("WATCHDOG_USEC", "3600000000")
	t.Setenv("WATCHDOG_PID", "")
	hear := func(want string) {
		t.Helper()
		message := make([]byte, 100)
		n, _, err := systemd.ReadFrom(message)
		if err != nil || !strings.HasPrefix(string(message[:n]), want) {
			t.Fatalf("heard %q, %v; want %q", message[:n], err, want)
		}
	}
	Ready()
	hear("READY=1")
	defer supervise(t, &Supervisor{Progress: func() error { return nil }})()
	hear("WATCHDOG=1")
	Reloading()
	hear("RELOADING=1\nMONOTONIC_USEC=")
	Stopping()
	hear("STOPPING=1")
}
