package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"pollard/board"
	"pollard/device"
	"pollard/internal/config"
	"pollard/internal/survey"
	"pollard/poller"
)

const targetHelp = `TARGET is a configured device or bus, a host as in 192.0.2.10:502, or a serial
port. On a line that the gateway polls, requests go between its polls.`

// reachFlags say how to reach a unit. What is not given is as configured.
type reachFlags struct {
	unitID, baud    int
	format, framing string
	timeout         durationFlag
	echo, rs485     bool

	given func(flag string) bool
}

func (f *reachFlags) offerLine(cmd *cobra.Command) {
	f.given = cmd.Flags().Changed
	cmd.Flags().IntVar(&f.baud, "baud", 0, "`SPEED` of the line (as configured, or 9600)")
	cmd.Flags().StringVar(&f.format, "format", "", "`FORMAT` such as 8E1 (as configured, or 8N1)")
	cmd.Flags().StringVar(&f.framing, "framing", "", "`NAME`: tcp, rtu or ascii")
	cmd.Flags().Var(&f.timeout, "timeout", "how long to wait for a reply")
	cmd.Flags().BoolVar(&f.echo, "echo", false, "the adapter repeats each request")
	cmd.Flags().BoolVar(&f.rs485, "rs485", false, "put the port in the kernel's RS-485 mode")
}

func (f *reachFlags) offerUnit(cmd *cobra.Command) {
	f.offerLine(cmd)
	cmd.Flags().IntVar(&f.unitID, "unit-id", 0, "unit `ID` (the device's, or 1)")
}

// apply changes a target as the flags say.
func (f *reachFlags) apply(t *survey.Target) error {
	framing := cmp.Or(device.Framing(strings.ToLower(f.framing)), t.Line.Framing)
	switch {
	case f.unitID < 0 || f.unitID > math.MaxUint8:
		return fmt.Errorf("--unit-id must be from 0 to 255, not %d", f.unitID)
	case f.given("baud") && (f.baud < 50 || f.baud > 4_000_000):
		return fmt.Errorf("--baud must be a speed such as 9600, not %d", f.baud)
	case f.given("timeout") && (f.timeout <= 0 || time.Duration(f.timeout) > time.Minute):
		return errors.New("--timeout must be above 0 and at most 1m")
	case framing != device.RTU && framing != device.ASCII && (framing != device.TCP || t.Line.Port != ""):
		return fmt.Errorf("--framing must be rtu or ascii, or tcp on a host, not %q", f.framing)
	}
	if f.given("unit-id") {
		t.SetUnitID(uint8(f.unitID))
	}
	if f.given("baud") || f.given("format") {
		format, err := board.ParseFormat(cmp.Or(f.format, string(t.Serial().Format), "8N1"))
		if err != nil {
			return fmt.Errorf("--format: %w", err)
		}
		t.Unit.Serial = board.Serial{Baud: cmp.Or(f.baud, t.Serial().Baud, 9600), Format: format}
	}
	t.Unit.Timeout = cmp.Or(time.Duration(f.timeout), t.Unit.Timeout)
	t.Line.Framing, t.Line.Echo = framing, t.Line.Echo || f.echo
	t.Line.RS485.Enabled = t.Line.RS485.Enabled || f.rs485
	return nil
}

// siteConfig returns the configuration for a tool, which needs none: it is empty
// where there is no file, and also beside an error.
func (a *app) siteConfig() (*config.Config, error) {
	c, err := a.usableConfig()
	switch {
	case err == nil:
		return c, nil
	case errors.Is(err, fs.ErrNotExist):
		return &config.Config{}, nil
	default:
		return &config.Config{}, err
	}
}

// knownDevices is for the tools that only read, which a broken file does not stop.
func (a *app) knownDevices() []config.Device {
	c, err := a.siteConfig()
	if err != nil {
		first, _, _ := strings.Cut(err.Error(), "\n")
		a.complain("warning: " + first + "\nGoing on without the configuration; see `pollard check`.")
	}
	return c.Devices
}

// reach opens a link to a target, changed as the flags say.
func (a *app) reach(ctx context.Context, t survey.Target, f *reachFlags) (*survey.Link, error) {
	if err := f.apply(&t); err != nil {
		return nil, invalid(err)
	}
	return survey.Open(ctx, a.client(), t)
}

// pointFlags say how registers are to be understood.
type pointFlags struct {
	typeName, order string
	length          int
	scale, offset   float64
}

func (f *pointFlags) offer(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.typeName, "type", "", "`TYPE` such as u16, i32, f32 or string")
	cmd.Flags().StringVar(&f.order, "order", "", "`ORDER` of the bytes: ABCD, CDAB, BADC or DCBA")
	cmd.Flags().IntVar(&f.length, "length", 0, "`BYTES` of a string")
	cmd.Flags().Float64Var(&f.scale, "scale", 0, "`FACTOR` from the raw number to the value")
	cmd.Flags().Float64Var(&f.offset, "offset", 0, "`NUMBER` added after the scale")
}

// point returns what the flags say, at no address yet.
func (f *pointFlags) point() (point device.Point, err error) {
	point = device.Point{Length: f.length, Scale: f.scale, Offset: f.offset}
	if f.typeName != "" {
		if point.Type, err = device.ParseType(f.typeName); err != nil {
			return point, invalid(err)
		}
	}
	if point.Order, err = device.ParseOrder(cmp.Or(f.order, string(device.ABCD))); err != nil {
		return point, invalid(err)
	}
	return point, nil
}

// resolve returns what the arguments TAG, or TARGET and ADDRESS, stand for.
func (f *pointFlags) resolve(devices []config.Device, args []string) (survey.Target, *poller.Tag, error) {
	if len(args) == 1 && *f != (pointFlags{}) {
		return survey.Target{}, nil, invalid(errors.New("a tag has its own type, order and scale: for others, give a target and an address"))
	} else if len(args) == 1 {
		return survey.ResolveTag(devices, args[0])
	}
	target, err := survey.Resolve(devices, args[0])
	if err != nil {
		return target, nil, err
	}
	point, err := f.point()
	if err != nil {
		return target, nil, err
	}
	if point.Address, err = device.ParseAddress(args[1], 0); err != nil {
		return target, nil, invalid(err)
	}
	t, err := survey.Bare(point)
	return target, t, err
}
