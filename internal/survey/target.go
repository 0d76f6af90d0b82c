// Package survey is the technician's tools: it reads, writes, scans, searches and
// traces devices, through the running gateway where that polls the line and over
// a connection of its own where not.
package survey

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"pollard/board"
	"pollard/device"
	"pollard/internal/api"
	"pollard/internal/config"
	"pollard/poller"
)

const (
	defaultPort    = "502"
	defaultBaud    = 9600
	defaultTimeout = time.Second
	lookupTimeout  = 2 * time.Second
)

// Target is the unit that a tool speaks to, and how it is reached.
type Target struct {
	Line    device.Line
	Unit    device.Unit
	Retries int
	Device  *config.Device // if the user named one

	tags []poller.Tag // of that device
}

// Resolve returns the target that a user means by the name of a device or a bus,
// a host with or without its port, or a serial port's path. A line that the
// devices use has their settings.
func Resolve(devices []config.Device, name string) (Target, error) {
	if d := DeviceNamed(devices, name); d != nil {
		return Target{Line: d.Line, Unit: d.Unit, Retries: d.Retries, Device: d, tags: d.Tags}, nil
	}
	t := Target{Unit: device.Unit{ID: 1, Timeout: defaultTimeout}, Retries: 1}
	if i := slices.IndexFunc(devices, func(d config.Device) bool { return d.Bus == name }); i >= 0 {
		t.Line = devices[i].Line
		return t, nil
	}
	var err error
	if t.Line, err = parseLine(name); err != nil {
		return Target{}, err
	}
	if d := DeviceOn(devices, t.Line); d != nil {
		t.Line = d.Line
	}
	return t, nil
}

// DeviceOn returns the first of the devices that is on a line, or nil. It looks
// no name up if one of them spells the line the same way.
func DeviceOn(devices []config.Device, line device.Line) *config.Device {
	i := slices.IndexFunc(devices, func(d config.Device) bool { return d.Line.Target() == line.Target() })
	if i < 0 {
		i = slices.IndexFunc(devices, func(d config.Device) bool { return sameLine(d.Line, line) })
	}
	if i < 0 {
		return nil
	}
	return &devices[i]
}

// ResolveTag returns a tag, given by its full name, and its device.
func ResolveTag(devices []config.Device, name string) (Target, *poller.Tag, error) {
	deviceName, _, _ := strings.Cut(name, ".")
	d := DeviceNamed(devices, deviceName)
	if d == nil || tagNamed(d.Tags, name) == nil {
		return Target{}, nil, invalidf("%q is no tag: `pollard check --tags` lists them; otherwise give a target and an address", name)
	}
	t, err := Resolve(devices, deviceName)
	return t, tagNamed(d.Tags, name), err
}

// SetUnitID addresses another unit of the same line.
func (t *Target) SetUnitID(id uint8) {
	if id != t.Unit.ID {
		t.Unit.ID, t.Device = id, nil
	}
}

// Serial returns the speed and format at which the unit is spoken to.
func (t Target) Serial() board.Serial { return cmp.Or(t.Unit.Serial, t.Line.Serial) }

// String names the target in a message.
func (t Target) String() string {
	if t.Device != nil {
		return t.Device.Name
	}
	return fmt.Sprintf("unit %d on %s", t.Unit.ID, t.Line.Target())
}

// DeviceNamed returns the device of that name, or nil.
func DeviceNamed(devices []config.Device, name string) *config.Device {
	if i := slices.IndexFunc(devices, func(d config.Device) bool { return d.Name == name }); i >= 0 {
		return &devices[i]
	}
	return nil
}

func tagNamed(tags []poller.Tag, name string) *poller.Tag {
	if i := slices.IndexFunc(tags, func(t poller.Tag) bool { return t.Info.Name == name }); i >= 0 {
		return &tags[i]
	}
	return nil
}

// parseLine takes a bare word for a mistyped device, and not for a host to look up.
func parseLine(name string) (device.Line, error) {
	if strings.Contains(name, "/") && !strings.Contains(name, "://") {
		path, err := filepath.Abs(name)
		return device.Line{Port: path, Framing: device.RTU, Serial: board.Serial{Baud: defaultBaud, Format: "8N1"}, KeepOpen: true}, err
	}
	host, port, err := net.SplitHostPort(name)
	if err != nil {
		host, port = strings.Trim(name, "[]"), defaultPort
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number == 0 || host == "" || !strings.ContainsAny(name, ".:") && name != "localhost" {
		return device.Line{}, invalidf("%.60q is no configured device or bus: "+
			"give one, or a host as in 192.0.2.10:502, or a port as in /dev/ttyUSB0", name)
	}
	return device.Line{Host: net.JoinHostPort(host, strconv.FormatUint(number, 10)), Framing: device.TCP, KeepOpen: true}, nil
}

// sameLine reports whether two lines are one, though a link or a host's name may
// spell it differently.
func sameLine(a, b device.Line) bool {
	switch {
	case a.Target() == b.Target():
		return true
	case a.Port != "" && b.Port != "":
		return realPath(a.Port) == realPath(b.Port)
	case a.Host != "" && b.Host != "":
		aHost, aPort, _ := net.SplitHostPort(a.Host)
		bHost, bPort, _ := net.SplitHostPort(b.Host)
		return aPort == bPort && (strings.EqualFold(aHost, bHost) || shareAddress(aHost, bHost))
	default:
		return false
	}
}

func realPath(path string) string {
	resolved, _ := filepath.EvalSymlinks(path)
	return cmp.Or(resolved, path)
}

func shareAddress(a, b string) bool {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	// A name that is not found is nobody's alias.
	aAddresses, _ := net.DefaultResolver.LookupIP(ctx, "ip", a)
	bAddresses, _ := net.DefaultResolver.LookupIP(ctx, "ip", b)
	return slices.ContainsFunc(aAddresses, func(ip net.IP) bool { return slices.ContainsFunc(bAddresses, ip.Equal) })
}

// invalidf returns an error that blames the call.
func invalidf(format string, args ...any) error {
	return &api.Error{Message: fmt.Sprintf(format, args...), Invalid: true}
}
