package device

// Codec turns one point's registers into its value, and back.
type Codec struct {
	point Point
}
