package survey

// image is the registers of a table that could be read.
type image map[int]uint16

// data returns count registers as a reply holds them, or nil if one is missing.
func (m image) data(start, count int) []byte {
	data := make([]byte, 0, 2*count)
	for address := start; address < start+count; address++ {
		word, ok := m[address]
		if !ok {
			return nil
		}
		data = append(data, byte(word>>8), byte(word))
	}
	return data
}
