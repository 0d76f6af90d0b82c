package device

import (
	"fmt"
	"strings"
)

// Order is the order of a value's bytes on the wire, A being the highest.
type Order string

// The orders.
const (
	ABCD Order = "ABCD"
	CDAB Order = "CDAB"
	BADC Order = "BADC"
	DCBA Order = "DCBA"
)

// ParseOrder reads an order in either letter case.
func ParseOrder(text string) (Order, error) {
	switch order := Order(strings.ToUpper(strings.TrimSpace(text))); order {
	case ABCD, CDAB, BADC, DCBA:
		return order, nil
	default:
		return "", fmt.Errorf("unknown order %.40q; use ABCD (high word first), CDAB (low word first), "+
			"BADC (bytes swapped) or DCBA (both)", text)
	}
}
