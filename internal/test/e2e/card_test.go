package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pollard/device"
	"pollard/historian"
	"pollard/internal/sim"
	"pollard/internal/sim/simtest"
	"pollard/internal/tag"
	"pollard/internal/test/testenv"
)

// Requests of a mounted file system.
const (
	ioctlFreeze   = 0xc0045877
	ioctlThaw     = 0xc0045878
	ioctlShutdown = 0x8004587d
	withoutFlush  = 2
)

// card is an ext4 file system on a loop device, which holds a site's data.
type card struct {
	tb           testing.TB
	image, point string
}

// newCard makes a card of a size such as "24M".
func newCard(s *site, size string) *card {
	s.tb.Helper()
	testenv.Root(s.tb)
	c := &card{tb: s.tb, image: filepath.Join(s.dir, "card.img"), point: filepath.Join(s.dir, "card")}
	s.data = filepath.Join(c.point, "data")
	c.run("mkdir", c.point)
	c.run(testenv.Program(s.tb, "mkfs.ext4"), "-q", "-b", "4096", "-m", "0", c.image, size)
	if err := exec.Command("mount", "-o", "loop", c.image, c.point).Run(); err != nil {
		testenv.Lacks(s.tb, "loop devices")
	}
	s.tb.Cleanup(func() {
		_ = c.ioctl(ioctlThaw, 0) // in case the test failed with it frozen
		s.kill()
		_ = unix.Unmount(c.point, unix.MNT_DETACH) // or unmounted
	})
	c.unmount()
	c.mount("rw")
	return c
}

func (c *card) run(command ...string) {
	c.tb.Helper()
	if output, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
		c.tb.Fatalf("%v: %v: %s", command, err, output)
	}
}

// mount mounts a copy of the image, since another mount namespace may keep the old
// loop device alive. Without noauto_da_alloc, ext4 would make up for a missing fsync.
func (c *card) mount(options string) {
	c.tb.Helper()
	c.run("cp", c.image, c.image+".new")
	c.run("mv", c.image+".new", c.image)
	c.run("mount", "-o", "loop,noatime,noauto_da_alloc", c.image, c.point)
	if options != "rw" {
		c.run("mount", "-o", "remount,"+options, c.point)
	}
}

func (c *card) unmount() {
	c.tb.Helper()
	until(c.tb, "the card to be let go", func() bool { return unix.Unmount(c.point, 0) == nil })
}

func (c *card) ioctl(request uint, argument int) error {
	if _, err := os.Stat(filepath.Join(c.point, "lost+found")); err != nil {
		return err // it is not mounted, and the request would go to the machine's own disk
	}
	dir, err := os.Open(c.point)
	if err != nil {
		return err
	}
	defer dir.Close()
	return unix.IoctlSetPointerInt(int(dir.Fd()), request, argument)
}

// cutPower ends a site's gateway, and loses all that it has not flushed to the card.
func (c *card) cutPower(s *site) {
	c.tb.Helper()
	s.signal(syscall.SIGSTOP)
	// A thread that ran on would see the card fail, and rightly send from memory.
	c.must(unix.Waitid(unix.P_PID, s.process.Process.Pid, new(unix.Siginfo), unix.WSTOPPED|unix.WNOWAIT, nil))
	c.must(c.ioctl(ioctlShutdown, withoutFlush))
	s.kill()
	c.unmount()
	c.mount("rw")
}

func (c *card) must(err error) {
	c.tb.Helper()
	if err != nil {
		c.tb.Fatal(err)
	}
}

// onCard returns a configured site that keeps every reading of plc.x on a card.
func onCard(t *testing.T) (*site, *card, *upstream) {
	t.Parallel()
	s, up := newSite(t), newUpstream(t)
	c := newCard(s, "24M")
	s.configure("min_free = \"1MB\"\n" + plc("plc", simtest.Host(t, constant(7))) + "persist_period = \"100ms\"\n" + up.table())
	return s, c, up
}

// wantKept wants the history to hold all that the server has, which it was sent
// only once it was committed or the card had failed.
func wantKept(s *site, sent []tag.Sample) {
	s.tb.Helper()
	kept := s.history("plc.x")["plc.x"]
	for _, sample := range sent {
		if !slices.Contains(kept, sample) {
			s.tb.Fatalf("%+v was sent, and is not in the history", sample)
		}
	}
}

func awaitState(s *site, state historian.State) {
	s.tb.Helper()
	until(s.tb, "history to be kept in "+string(state), func() bool {
		return s.status().History.State == state && (s.alert("card-failed") == "") == (state == historian.OnCard)
	})
}

// recovers wants the gateway to return to the card, with nothing lost.
func recovers(s *site, up *upstream) {
	s.tb.Helper()
	awaitState(s, historian.OnCard)
	up.await("plc.x", 3)
	if lost := s.status().Uplinks[0].Lost; lost != 0 {
		s.tb.Errorf("%d samples are lost", lost)
	}
	s.stop()
	wantKept(s, up.samples("plc.x"))
}

func TestPowerCuts(t *testing.T) {
	s, c, up := onCard(t)
	s.write(s.read() + `[devices.site.tags]
		hours = { formula = "hours(plc.x > 0)", deadband_style = "off" }
		used = { formula = "hours", every = "200ms", summary = "delta" }`)
	cuts, err := strconv.Atoi(cmp.Or(os.Getenv("POLLARD_POWER_CUTS"), "20"))
	c.must(err)
	dice := rand.New(rand.NewPCG(1, 1))
	cache := filepath.Join(s.data, "site.plc.cache")
	s.start()
	until(t, "the cache file", func() bool { _, err := os.Stat(cache); return err == nil })
	unix.Sync()
	for cut := 1; cut <= cuts; cut++ {
		started := time.Now().UnixMilli()
		until(t, "samples of this run", func() bool {
			sent := up.samples("plc.x")
			return len(sent) > 0 && sent[len(sent)-1].T > started
		})
		time.Sleep(time.Duration(dice.IntN(300)) * time.Millisecond)
		c.cutPower(s)

		if data, err := os.ReadFile(cache); err != nil || !json.Valid(data) {
			t.Fatalf("after cut %d the cache file is %q: %v", cut, data, err)
		}
		sent := up.samples("plc.x")
		wantKept(s, sent[max(0, len(sent)-100):])
		s.start()
		until(t, "the gap to be marked", func() bool { return count(up.samples("plc.x"), tag.Shutdown) == cut })
		if alert := s.alert("database-corrupt"); alert != "" {
			t.Fatalf("after cut %d: %s", cut, alert)
		}
	}
	up.await("site.used", 2)
	s.stop()
	wantMemoryKept(t, s.history("site.*"))
}

// wantMemoryKept wants the hours never to fall, and one delta of them for each interval.
// Those add up to the hours as they were at the end of the last.
func wantMemoryKept(t *testing.T, history map[string][]tag.Sample) {
	t.Helper()
	used, sum := history["site.used"], 0.0
	for i, delta := range used {
		if sum += delta.Value.Float(); delta.T%200 != 0 || i > 0 && delta.T != used[i-1].T+200 {
			t.Fatalf("delta %d is at %d, after one at %d", i, delta.T, used[max(i-1, 0)].T)
		}
	}
	hours := slices.DeleteFunc(history["site.hours"], func(s tag.Sample) bool { return s.Quality != tag.Good })
	if !slices.IsSortedFunc(hours, func(a, b tag.Sample) int { return tag.Compare(a.Value, b.Value) }) {
		t.Errorf("the hours fell: %v", hours)
	}
	end := used[len(used)-1].T
	for _, h := range hours {
		if value := h.Value.Float(); h.T < end-10 && value > sum+1e-9 || h.T > end+10 && value < sum-1e-9 {
			t.Fatalf("the deltas up to %d add up to %v, but the hours were %s at %d", end, sum, h.Value, h.T)
		}
	}
}

func TestAFullCardStopsNothing(t *testing.T) {
	s, c, up := onCard(t)
	s.start()
	up.await("plc.x", 3)
	filler, err := os.Create(filepath.Join(c.point, "filler"))
	c.must(err)
	defer filler.Close()
	until(t, "the card to fill up, its reserve too", func() bool {
		for err = nil; err == nil; {
			_, err = filler.Write(make([]byte, 4096))
		}
		return s.alert("card-failed") != ""
	})
	up.await("plc.x", 5)
	c.must(filler.Truncate(0))
	recovers(s, up)
}

func TestAReadOnlyCardStillGivesUpItsBacklog(t *testing.T) {
	s, c, up := onCard(t)
	up.down.Store(true)
	s.start()
	until(t, "a backlog", func() bool { status := s.status().History; return status.Samples > 30 && status.Queued == 0 })
	s.kill()
	c.unmount()
	c.mount("ro")
	backlog := s.history("plc.x")["plc.x"]

	up.down.Store(false)
	s.start()
	awaitState(s, historian.InMemory)
	until(t, "the backlog and more", func() bool { return len(up.samples("plc.x")) > len(backlog)+3 })
	if sent := up.samples("plc.x")[:len(backlog)]; !slices.Equal(sent, backlog) {
		t.Errorf("the server has %v, want %v", sent, backlog)
	}
	c.run("mount", "-o", "remount,rw", c.point)
	recovers(s, up)
}

func TestAFailedCardCanBeUnmountedAndIsTakenUpAgain(t *testing.T) {
	s, c, up := onCard(t)
	s.start()
	up.await("plc.x", 3)
	c.must(c.ioctl(ioctlShutdown, withoutFlush))
	awaitState(s, historian.InMemory)
	c.unmount()
	up.await("plc.x", 10)
	if left, _ := os.ReadDir(c.point); len(left) > 0 {
		t.Errorf("%v was written under the mount point", left)
	}
	c.mount("rw")
	recovers(s, up)
}

func TestAPulledCardIsAwaitedThoughItsDirectoryIsMadeAgain(t *testing.T) {
	s, c, up := onCard(t)
	s.start()
	up.await("plc.x", 3)
	c.must(unix.Unmount(c.point, unix.MNT_DETACH))
	awaitState(s, historian.InMemory)
	c.must(os.MkdirAll(s.data, 0o700))
	failed := s.status().History.FailedWrites
	until(t, "two more tries", func() bool {
		status := s.status().History
		return status.FailedWrites > failed+1 || status.State == historian.OnCard
	})
	if _, err := os.Stat(historian.File(s.data)); err == nil {
		t.Fatal("a history was begun under the mount point")
	}
	c.run("mount", "-t", "tmpfs", "card", c.point) // another device, with no data directory yet
	awaitState(s, historian.OnCard)
}

func TestNothingIsWrittenWhereAPulledCardWas(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := newCard(s, "24M")
	unit, backups := &sim.Unit{ID: 1}, filepath.Join(c.point, "backups")
	unit.Set(device.Holding, 0, 7)
	address := testenv.FreeAddress(t)
	s.configure("min_free = \"1MB\"\n" + plc("plc", simtest.Host(t, sim.NewLine(sim.Options{}, unit))) + fmt.Sprintf(`persist_period = "100ms"
allow_writes = true
tags.limit = { address = "holding:0", range = [0, 9], writable = true }
[web]
listen = %q
write_token = "for-writing"
[backup]
dir = %q
interval = "1s"`, address, backups))
	s.start()
	until(t, "a backup", func() bool { taken, _ := filepath.Glob(backups + "/*.zip"); return len(taken) > 0 })
	c.must(unix.Unmount(c.point, unix.MNT_DETACH))
	unit.Set(device.Holding, 0, 8) // so that the cache file is due
	writerTo(t, address)("for-writing", `{"id":"a","tag":"plc.limit","value":5}`, 503, "cannot be put on record")
	until(t, "four alerts", func() bool {
		if left, _ := os.ReadDir(c.point); len(left) > 0 {
			t.Fatalf("%v was written under the mount point", left)
		}
		return s.alert("card-failed") != "" && s.alert("cache-failing") != "" && s.alert("backup-failed") != "" && s.alert("writes-unrecorded") != ""
	})
}

func TestALinkMayBeTurnedAwayFromAPulledCard(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := newCard(s, "24M")
	s.data = filepath.Join(s.dir, "link")
	c.must(os.Symlink(c.point, s.data))
	s.configure("min_free = \"1MB\"\n" + plc("plc", simtest.Host(t, constant(7))))
	s.start()
	awaitState(s, historian.OnCard)
	c.must(unix.Unmount(c.point, unix.MNT_DETACH))
	awaitState(s, historian.InMemory)
	c.run("mkdir", filepath.Join(s.dir, "spare"))
	c.run("ln", "-sfn", "spare", s.data)
	awaitState(s, historian.OnCard)
}

func TestACardThatNeverTookAHistoryIsAwaitedToo(t *testing.T) {
	s, c, _ := onCard(t)
	c.run("mount", "-o", "remount,ro", c.point)
	s.start()
	awaitState(s, historian.InMemory)
	c.unmount()
	until(t, "the card to be missed", func() bool {
		if left, _ := os.ReadDir(c.point); len(left) > 0 {
			t.Fatalf("%v was written under the mount point", left)
		}
		return strings.Contains(s.alert("card-failed"), "not mounted")
	})
	c.mount("rw")
	awaitState(s, historian.OnCard)
}

func TestAStalledCardStopsNothing(t *testing.T) {
	s, c, up := onCard(t)
	s.start()
	up.await("plc.x", 3)
	c.must(c.ioctl(ioctlFreeze, 0))
	awaitState(s, historian.InMemory)
	up.await("plc.x", 10)
	c.must(c.ioctl(ioctlThaw, 0))
	recovers(s, up)

	sent := up.samples("plc.x")
	for i := 1; i < len(sent); i++ {
		if sent[i].T-sent[i-1].T > 4000 {
			t.Errorf("polling waited for the card from %d to %d", sent[i-1].T, sent[i].T)
		}
	}
}

func TestAMoveOffAHungCardEndsAtTheNextStart(t *testing.T) {
	s, c, up := onCard(t)
	s.write(s.read() + "[devices.sums]\ntags.starts.formula = 'count(plc.x < 0)'\n")
	s.start()
	up.await("plc.x", 3)
	s.must("reset", "sums.starts", "500")
	c.must(c.ioctl(ioctlFreeze, 0))
	awaitState(s, historian.InMemory)
	elsewhere := filepath.Join(s.dir, "elsewhere")
	s.must("config", "set", "gateway.data_dir", elsewhere)
	until(t, "the alert", func() bool { return strings.Contains(s.alert("data-dir-waiting"), "does not answer") })
	up.await("plc.x", 10)
	up.down.Store(true) // so that a start on the old card would stay there
	s.signal(syscall.SIGKILL)
	c.must(c.ioctl(ioctlThaw, 0))
	s.kill()
	s.start()
	if dir := s.status().History.Dir; dir != elsewhere {
		t.Errorf("the history is in %s", dir)
	}
	s.live("sums.starts", tag.Good, "500")
	s.must("reset", "sums.starts", "600")
	s.stop()
	s.start()
	s.live("sums.starts", tag.Good, "600")
}

// It does not run in parallel, since its mount namespace would keep others' cards mounted.
func TestACardThatMountsLateIsPickedUp(t *testing.T) {
	s, up := newSite(t), newUpstream(t)
	c := &card{tb: t, point: filepath.Join(s.dir, "card")}
	s.data = filepath.Join(c.point, "data")
	s.configure(plc("plc", simtest.Host(t, constant(7))) + up.table())
	c.must(os.Mkdir(c.point, 0o700))
	s.substitute("/etc/fstab")(fmt.Sprintf("/dev/card %s ext4 defaults 0 2\n", c.point))
	s.start()
	awaitState(s, historian.InMemory)
	up.await("plc.x", 5)
	c.run("nsenter", "--mount", "--target", strconv.Itoa(s.process.Process.Pid), "mount", "-t", "tmpfs", "card", c.point)
	awaitState(s, historian.OnCard)
	wantKept(s, up.samples("plc.x"))
	s.stop()
	if left, _ := os.ReadDir(c.point); len(left) > 0 {
		t.Errorf("%v was written under the mount point", left)
	}
}

func TestACardThatIsSlowAtStartIsNoFailure(t *testing.T) {
	s, c, up := onCard(t)
	up.down.Store(true)
	s.start()
	until(t, "a backlog", func() bool { return s.status().History.Commits > 3 })
	s.stop()
	up.down.Store(false)
	c.must(c.ioctl(ioctlFreeze, 0))
	thaw := time.AfterFunc(6*time.Second, func() { _ = c.ioctl(ioctlThaw, 0) })
	defer thaw.Stop()
	s.start()
	until(t, "a commit", func() bool { return s.status().History.Commits > 0 })
	up.await("plc.x", 3)
	if !slices.IsSortedFunc(up.samples("plc.x"), func(a, b tag.Sample) int { return int(a.T - b.T) }) {
		t.Error("new samples overtook the backlog")
	}
	if stop := s.status().LastStop; !strings.HasPrefix(stop, "clean") || strings.Contains(s.log(), "cannot be written") {
		t.Errorf("the last stop was %q, and the log says:\n%s", stop, s.log())
	}
}

func TestAMoveThatIsCalledOffLeavesNoTotalsBehind(t *testing.T) {
	s, c, up := onCard(t)
	s.start()
	up.await("plc.x", 3)
	c.must(c.ioctl(ioctlFreeze, 0))
	awaitState(s, historian.InMemory)
	elsewhere := filepath.Join(s.dir, "elsewhere")
	sent := func() bool {
		_, err := os.Stat(filepath.Join(elsewhere, "history.totals"))
		return err == nil
	}
	s.must("config", "set", "gateway.data_dir", elsewhere)
	until(t, "the totals to be sent ahead", sent)
	s.must("config", "set", "gateway.data_dir", s.data)
	until(t, "them to be withdrawn", func() bool { return !sent() })
}
