package device

import (
	"context"
	"strings"

	"pollard/internal/text"
)

// Identity is what a device says of itself, made safe to print.
type Identity struct {
	Vendor, Product, Revision string
}

// The PDU of a reply to function 43 is a header and then objects, each an id, a
// length and that many bytes.
const (
	identityMore   = 4 // where the header says whether more objects follow,
	identityNext   = 5 // which id to ask for then,
	identityCount  = 6 // and how many are in this reply
	identityHeader = 7
)

// Identify reads a unit's basic identification by function 43. Most devices
// refuse it with IllegalFunction, and some ignore it.
func (c *Conn) Identify(ctx context.Context, u Unit) (Identity, error) {
	const basicObjects = 1
	var id Identity
	fields := []*string{&id.Vendor, &id.Product, &id.Revision}
	for next := byte(0); int(next) < len(fields); {
		var pdu []byte
		err := c.patiently(ctx, func() error {
			r, err := c.exchange(ctx, c.encode(u, funcIdentify, meiIdentify, basicObjects, next))
			pdu = r.pdu
			return err
		})
		if err != nil {
			return Identity{}, err
		}
		for objects := pdu[identityHeader:]; len(objects) > 0; objects = objects[2+int(objects[1]):] {
			if int(objects[0]) < len(fields) {
				*fields[objects[0]] = text.Printable(strings.Trim(string(objects[2:2+int(objects[1])]), " \x00"))
			}
		}
		if pdu[identityMore] == 0 || pdu[identityNext] <= next {
			break
		}
		next = pdu[identityNext]
	}
	return id, nil
}

// identitySize is pduSize for function 43.
func identitySize(head []byte) int {
	if len(head) > 1 && head[1] != meiIdentify {
		return 0
	}
	size := identityHeader
	if len(head) < size {
		return size
	}
	for range head[identityCount] {
		if size += 2; len(head) < size {
			break
		}
		size += int(head[size-1])
	}
	return size
}
