package gateway

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"pollard/internal/files"
)

func TestAStartRunsOnlyWhatIsConfiguredAndAStopEndsIt(t *testing.T) {
	inFakeTime(t, func(s *site) {
		s.configure("data", "")
		s.mustStart()
		s.wantEvent("started", "last stop: none on record")
		for name, running := range s.tasks() {
			if running.phase == consuming {
				s.t.Errorf("%s runs", name)
			}
		}
		time.Sleep(5 * time.Minute)
		s.wantAlerts()
		began := time.Now()
		s.check(s.shutDown())
		if took := time.Since(began); took > 0 || len(s.tasks()) > 0 {
			s.t.Errorf("the stop took %v, and left %v", took, s.tasks())
		}

		s.mustStart()
		if status := s.status(); !strings.HasPrefix(status.LastStop, "clean") || status.History.Samples == 0 {
			s.t.Errorf("the last stop was %q, and left %d samples", status.LastStop, status.History.Samples)
		}
	})
}

func TestAReloadRestartsOnlyTheServicesWhoseSettingsChanged(t *testing.T) {
	const (
		backup = "backup.dir = \".\"\n"
		a      = "uplinks.a.url = \"http://127.0.0.1:1/\"\n"
		b      = "uplinks.b.url = \"http://127.0.0.1:1/\"\n"
	)
	inFakeTime(t, func(s *site) {
		s.configure("data", a)
		s.mustStart()
		for _, step := range []struct{ config, want string }{
			{a + "# a comment", ""},
			{a + b + backup, "+the backup schedule, +uplink b"},
			{a + b + backup + "backup.keep = 2", "+the backup schedule, -the backup schedule"},
			{b + "uplinks.b.prefix = \"x\"", "+uplink b, -the backup schedule, -uplink a, -uplink b"},
		} {
			before := s.tasks()
			s.configure("data", step.config)
			s.mustReload()
			var got []string
			for name, running := range s.tasks() {
				if before[name] != running {
					got = append(got, "+"+name)
				}
			}
			for name, running := range before {
				select {
				case <-running.done:
					got = append(got, "-"+name)
				default:
				}
			}
			slices.Sort(got)
			if strings.Join(got, ", ") != step.want {
				s.t.Errorf("%s:\ngot %q, want %q", step.config, got, step.want)
			}
		}
	})
}

func TestAServiceThatOutlastsAReloadKeepsNoOldConfiguration(t *testing.T) {
	const lasting = "uplinks.a.url = \"http://127.0.0.1:1/\"\n"
	inFakeTime(t, func(s *site) {
		s.configure("data", lasting+"uplinks.b.url = \"http://127.0.0.1:1/\"")
		s.mustStart()
		config, link := weak.Make(s.current.Load().Config), weak.Make(s.current.Load().uplinks["b"].link)
		s.configure("data", lasting)
		s.mustReload()
		time.Sleep(time.Minute) // a stopped timer is let go of late
		runtime.GC()
		if config.Value() != nil || link.Value() != nil {
			s.t.Errorf("the old configuration is at %p, and the removed uplink at %p", config.Value(), link.Value())
		}
	})
}

func TestAFileWithErrorsChangesNothingAndAStoppedGatewayTakesNoReload(t *testing.T) {
	inFakeTime(t, func(s *site) {
		s.configure("data", "")
		s.mustStart()
		before := s.current.Load()
		s.write("broken")
		s.sighup <- syscall.SIGHUP
		synctest.Wait()
		s.wantEvent("config-refused", "pollard.toml:1")

		s.check(s.shutDown())
		s.configure("data", `backup.dir = "."`)
		if _, err := s.reload("test", ""); err == nil || s.current.Load() != before || len(s.tasks()) > 0 {
			s.t.Errorf("the reload gave %v, and started %v", err, s.tasks())
		}
	})
}

func TestTheLastGoodFileRunsUntilABrokenOneIsMended(t *testing.T) {
	inFakeTime(t, func(s *site) {
		s.configure("data", `backup.dir = "."`)
		s.mustStart()
		s.check(s.shutDown())
		s.write("broken")
		s.mustStart()
		s.wantAlerts("config-broken")
		if s.tasks()["the backup schedule"] == nil {
			s.t.Error("the last good file does not run")
		}
		s.configure("data", "history.max_size = \"50MB\"")
		time.Sleep(retryInterval)
		s.wantAlerts()
		if s.tasks()["the backup schedule"] != nil {
			s.t.Error("the mended file does not run")
		}
	})
}

func TestTheSocketComesBackWhateverEndsIt(t *testing.T) {
	inFakeTime(t, func(s *site) {
		s.configure("data", "")
		s.mustStart()
		run := filepath.Join(s.dir, "run")
		socket := files.Socket(run, s.path)
		for _, fault := range []struct {
			cause func()
			want  string
		}{
			{func() { s.accepts <- syscall.EINVAL }, "invalid argument"},
			{func() { s.check(os.Remove(socket)) }, "was removed"},
			{func() { s.check(os.RemoveAll(run)) }, "was removed"},
		} {
			fault.cause()
			time.Sleep(2 * time.Second)
			s.wantAlerts("service-failed")
			s.wantEvent("service-failed", fault.want)
			_, err := os.Stat(socket)
			s.check(err)
			time.Sleep(stableAfter)
			s.wantAlerts()
		}
		s.accepts <- &os.SyscallError{Syscall: "accept", Err: syscall.EMFILE}
		synctest.Wait()
		s.wantEvent("accept-failed", "too many open files")
	})
}

func TestRemovedLocksComeBackAndKeepASecondGatewayOut(t *testing.T) {
	inFakeTime(t, func(s *site) {
		const deadCard = "pollard.toml/data" // so that the history's own lock is no help
		s.configure(deadCard, "")
		s.mustStart()
		s.check(os.RemoveAll(filepath.Join(s.dir, "run")))
		time.Sleep(2 * time.Second)
		s.wantEvent("lock-renewed", s.path)

		other := s.neighbour()
		other.configure(deadCard, "")
		for _, second := range []*site{other, {t: s.t, path: s.path}} {
			if err := second.tryStart(); err == nil || !strings.Contains(err.Error(), "another gateway") {
				s.t.Errorf("a second start of %s gave %v", second.path, err)
			}
		}
	})
}
