package device

// Type is how a value is laid out in registers, by its short name, as in "f32".
type Type string

// Order is the order of a value's bytes on the wire, A being the highest.
type Order string

// The orders.
const (
	ABCD Order = "ABCD"
	CDAB Order = "CDAB"
	BADC Order = "BADC"
	DCBA Order = "DCBA"
)

// Range is an inclusive interval.
type Range struct{ Low, High float64 }

// Point describes one value of a device: where it lies and what it means.
type Point struct {
	Address Address
	Type    Type  // empty: bool for a bit table, else u16
	Order   Order // empty: ABCD
	Length  int   // bytes of a string or bytes value

	Scale, Offset         float64 // a Scale of 0 means none is set
	RawRange, ScaledRange *Range  // both or neither, instead of Scale and Offset
	Powered               bool    // another tag gives a further power of ten

	Range   *Range   // outside it, the quality is out-of-range
	Invalid []uint64 // raw patterns that mean "no reading"; see ParseInvalid
	Invert  bool
}
