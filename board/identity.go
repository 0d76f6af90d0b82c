package board

import (
	"errors"
	"strings"
)

// SerialNumber returns the board's serial number: the device tree's or the
// processor's, or else the address of its wired network port.
// All of them stay the same when the card is swapped or cloned.
func SerialNumber() (string, error) { return thisMachine.serialNumber() }

func (m machine) serialNumber() (string, error) {
	// The DMI serial number is left out. Only root may read it, so the gateway
	// and a command under sudo would disagree.
	for _, serial := range []string{
		m.text("sys/firmware/devicetree/base/serial-number"),
		m.field("proc/cpuinfo", "Serial"),
		m.text("sys/devices/soc0/serial_number"),
		m.networkAddress(),
	} {
		if strings.Trim(serial, "0") != "" {
			return serial, nil
		}
	}
	return "", errors.New("this board reports no serial number: use ${hostname} or ${env:NAME} instead")
}

// networkAddress returns the first Ethernet address that its maker assigned.
func (m machine) networkAddress() string {
	const class = "sys/class/net"
	for _, name := range m.list(class) {
		wired := strings.HasPrefix(name, "eth") || strings.HasPrefix(name, "en")
		if wired && m.text(class, name, "addr_assign_type") == "0" {
			return strings.ReplaceAll(m.text(class, name, "address"), ":", "")
		}
	}
	return ""
}
