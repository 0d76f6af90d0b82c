package cli

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"pollard/historian"
	"pollard/internal/api"
	"pollard/internal/events"
	"pollard/internal/text"
	"pollard/internal/units"
	"pollard/poller"
	"pollard/uplink"
)

// detail is how much of the status people are shown.
type detail struct {
	alerts int // in all
	alike  int // alerts of one code
	rows   int // of each table
}

var (
	summary    = detail{alerts: 3, alike: 2}
	screenful  = detail{alerts: 12, alike: 3, rows: 8}
	everything = detail{alerts: math.MaxInt, alike: math.MaxInt, rows: math.MaxInt}
)

// screen collects lines of text that fit a width.
type screen struct {
	strings.Builder
	width int
}

// say adds a paragraph that hangs from its lead.
func (s *screen) say(lead, paragraph string) {
	lines := wrap(text.Printable(paragraph), s.width-len(lead))
	s.WriteString(lead + strings.Join(lines, "\n"+strings.Repeat(" ", len(lead))) + "\n")
}

func (a *app) printStatusText(status api.Status, show detail) error {
	s := &screen{width: cmp.Or(a.width, 80)}
	if status.Running {
		s.say("", status.Name+": "+verdict(status))
		s.alerts(status, show)
		s.say("", "")
		s.parts(status)
	} else {
		s.say("", "The gateway is not running.")
		s.say("  Configuration: ", status.Config)
		s.say("  Next: ", "start it with `pollard run` or `systemctl start pollard`. If it stopped by itself, `pollard events` may say why.")
	}
	_, err := fmt.Fprint(a.stdout, s.String())
	for _, l := range statusTables(status, show) {
		if err == nil && l.total > 0 {
			err = a.printListing(l)
		}
	}
	return err
}

// listing is a table that may leave out some of its items.
type listing struct {
	table *table
	total int
}

func (a *app) printListing(l listing) error {
	fmt.Fprintln(a.stdout)
	err := a.printTable(l.table)
	if rest := l.total - (len(l.table.rows) - 1); rest > 0 {
		fmt.Fprintln(a.stdout, andMore(rest))
	}
	return err
}

func andMore(n int) string { return fmt.Sprintf("and %d more: see `pollard status --all`", n) }

func verdict(s api.Status) string {
	unsettled := func(d poller.DeviceStatus) bool { return d.State == poller.Starting || d.State == poller.Offline }
	switch {
	case len(s.Alerts) > 0:
		return strings.ToUpper(text.Count(len(s.Alerts), "alert"))
	case len(s.Devices) == 0:
		return "no devices are configured; add one with `pollard config add`"
	case slices.ContainsFunc(s.Devices, unsettled):
		return "no alerts, but not every device is online"
	case slices.ContainsFunc(s.Uplinks, func(u uplink.Status) bool { return u.State != uplink.Accepting }):
		return "no alerts, but not every uplink is accepting"
	case s.Cache.Good < s.Cache.Tags:
		return "no alerts, but not every value is good; see `pollard values`"
	default:
		return "all is well"
	}
}

// alerts shows the rarest kinds first, so that one full card is not buried
// under two hundred silent devices, and a next step once for those that share it.
func (s *screen) alerts(status api.Status, show detail) {
	alike := map[events.Code]int{}
	for _, alert := range status.Alerts {
		alike[alert.Code]++
	}
	sorted := slices.SortedStableFunc(slices.Values(status.Alerts), func(a, b events.Alert) int {
		return cmp.Or(cmp.Compare(alike[a.Code], alike[b.Code]), cmp.Compare(a.Code, b.Code))
	})
	clear(alike)
	shown := slices.DeleteFunc(sorted, func(alert events.Alert) bool {
		alike[alert.Code]++
		return alike[alert.Code] > show.alike
	})
	shown = shown[:min(len(shown), show.alerts)]
	for i, alert := range shown {
		s.say("! ", fmt.Sprintf("%s (for %s)", alert.Message, ago(alert.Since, status.Now)))
		if i == len(shown)-1 || shown[i+1].Next != alert.Next {
			s.say("  Next: ", alert.Next)
		}
	}
	if more := len(status.Alerts) - len(shown); more > 0 {
		s.say("! ", andMore(more))
	}
}

func (s *screen) parts(status api.Status) {
	gateway := fmt.Sprintf("up %s, version %s", ago(status.Started, status.Now), status.Version)
	if status.LastStop != "" {
		gateway += "; last stop: " + status.LastStop
	}
	s.say("Gateway  ", gateway)
	s.say("Devices  ", describeDevices(status))
	if len(status.Uplinks) == 0 {
		s.say("Uplink   ", "none: history stays on the gateway")
	}
	for _, u := range status.Uplinks {
		s.say("Uplink   ", describeUplink(u))
	}
	if status.ConfigHash != "" { // with no configuration, no card has been chosen
		s.say("History  ", describeHistory(status.History))
		s.say("Card     ", describeCard(status.History))
	}
	s.say("Board    ", describeBoard(status))
	clock := fmt.Sprintf("%s (%s)", units.LocalTime(status.Now), strings.TrimSpace(string(status.Clock.Source)+" "+status.Clock.Uplink))
	if !status.Clock.Certain {
		clock = units.LocalTime(status.Now) + ", uncertain: see `pollard time`"
	}
	s.say("Clock    ", clock)
}

func describeDevices(status api.Status) string {
	counts := map[poller.State]int{}
	for _, d := range status.Devices {
		counts[d.State]++
	}
	parts := []string{fmt.Sprintf("%d online", counts[poller.Online])}
	for _, state := range []poller.State{poller.Offline, poller.Starting, poller.Standby, poller.Disabled} {
		if counts[state] > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", counts[state], state))
		}
	}
	return fmt.Sprintf("%s; %d of %s good", strings.Join(parts, ", "), status.Cache.Good, text.Count(int(status.Cache.Tags), "tag"))
}

func describeUplink(u uplink.Status) string {
	line := fmt.Sprintf("%s is %s: %d pending", u.Name, u.State, u.Pending)
	if u.Pending > 0 && u.State != uplink.Accepting {
		line += " for " + milliseconds(float64(u.PendingAge))
	}
	if u.Lost > 0 {
		line += fmt.Sprintf(", %d LOST", u.Lost)
	}
	if u.Quarantined > 0 {
		line += fmt.Sprintf(", %d quarantined", u.Quarantined)
	}
	return fmt.Sprintf("%s, %d delivered; %s a day", line, u.Delivered, units.Size(u.BytesPerDay))
}

func describeHistory(h historian.Status) string {
	line := fmt.Sprintf("%s, %s of %s; %s a day", text.Count(h.Samples, "sample"), units.Size(h.Bytes), units.Size(h.MaxSize), units.Size(h.BytesPerDay))
	switch days := h.DaysUntilFull; {
	case days == nil:
		return line
	case *days == 0:
		return line + ", full"
	case *days < 10:
		return fmt.Sprintf("%s, full in %.2g days", line, *days)
	default:
		return fmt.Sprintf("%s, full in %.0f days", line, *days)
	}
}

func describeCard(h historian.Status) string {
	if h.State == historian.InMemory {
		return fmt.Sprintf("NOT IN USE: %d samples are held in memory", h.Queued)
	}
	return fmt.Sprintf("%s free, %s written a day", units.Size(h.Free), units.Size(h.WrittenPerDay))
}

func describeBoard(status api.Status) string {
	b := status.Board
	line := fmt.Sprintf("load %.2f, %s of %s memory used by the gateway", b.Load, units.Size(b.ResidentBytes), units.Size(b.MemoryBytes))
	if b.Temperature != nil {
		line = fmt.Sprintf("%.0f C, %s", *b.Temperature, line)
	}
	return line
}

// statusTables lists devices and buses. Where they are too many, it lists those
// that most need a look.
func statusTables(status api.Status, show detail) []listing {
	if show.rows == 0 {
		return nil
	}
	devices := newTable("DEVICE", "STATE", "FOR", "REQUESTS", "ERRORS", "LATENCY")
	for _, d := range worst(status.Devices, show.rows, deviceTrouble) {
		since := "-"
		if d.Since != 0 {
			since = ago(d.Since, status.Now)
		}
		devices.add(d.Name, deviceState(d), since, whole(d.Requests), whole(failures(d.Errors)), milliseconds(d.LatencyMS))
	}
	buses := newTable("BUS", "LOAD", "REQUESTS", "TIMEOUTS", "GARBLED", "OVERRUNS")
	for _, b := range worst(status.Buses, show.rows/2, func(b poller.BusStatus) float64 { return b.Load }) {
		buses.add(b.Name, percent(b.Load), whole(b.Requests), whole(b.Errors.Timeout), whole(b.Errors.Garbled), overruns(b.Figures))
	}
	groups := newTable("GROUP", "INTERVAL", "POLLS", "SAMPLES", "OVERRUNS")
	for _, g := range status.Groups {
		groups.add(g.Name, milliseconds(float64(g.IntervalMS)), whole(g.Polls), whole(g.Samples), overruns(g.Figures))
	}
	listings := []listing{{devices, len(status.Devices)}, {buses, len(status.Buses)}}
	if show == everything {
		listings = append(listings, listing{groups, len(status.Groups)})
	}
	return listings
}

// worst returns all items if there are at most n, and else the n with the most trouble.
func worst[T any](items []T, n int, trouble func(T) float64) []T {
	if len(items) <= n {
		return items
	}
	return slices.SortedStableFunc(slices.Values(items), func(a, b T) int { return cmp.Compare(trouble(b), trouble(a)) })[:n]
}

func deviceTrouble(d poller.DeviceStatus) float64 {
	share := float64(failures(d.Errors)) / float64(failures(d.Errors)+d.Requests+1)
	if d.State == poller.Offline {
		return 1 + share
	}
	return share
}

func deviceState(d poller.DeviceStatus) string {
	if d.ServedBy != "" {
		return fmt.Sprintf("%s (%s serves)", d.State, d.ServedBy)
	}
	return string(d.State)
}

func failures(e poller.Errors) int64 { return e.Timeout + e.Garbled + e.Exception + e.Connection }

func overruns(f poller.Figures) string {
	if f.Overruns == 0 {
		return "0"
	}
	return fmt.Sprintf("%d (%s)", f.Overruns, percent(f.OverrunShare))
}

func whole(n int64) string { return strconv.FormatInt(n, 10) }

func percent(share float64) string { return fmt.Sprintf("%.0f%%", share*100) }

func milliseconds(ms float64) string {
	if ms == 0 {
		return "-"
	}
	return units.Duration(time.Duration(ms * float64(time.Millisecond)))
}

// ago spells the whole seconds from then to now, both in Unix milliseconds.
func ago(then, now int64) string {
	if then > now+time.Minute.Milliseconds() {
		return "unknown" // the clock has stepped back since
	}
	return units.Duration(time.UnixMilli(max(now, then)).Sub(time.UnixMilli(then)).Truncate(time.Second))
}
