package protocol

import (
	"bytes"
	"reflect"
	"testing"
)

func TestFramings(t *testing.T) {
	read := PDU{3, 0, 0x6B, 0, 3}
	for framing, text := range map[Framing]string{
		RTU:   "\x11\x03\x00\x6B\x00\x03\x76\x87",
		ASCII: ":1103006B00037E\r\n",
		TCP:   "\x12\x34\x00\x00\x00\x06\x11\x03\x00\x6B\x00\x03",
	} {
		data, want := []byte(text), Message{Unit: 17, PDU: read}
		if framing == TCP {
			want.Transaction = 0x1234
		}
		if got := framing.Wrap(want); !bytes.Equal(got, data) || framing.Size(len(read)) != len(data) {
			t.Errorf("%s: wrapped as % X", framing, got)
		}
		if got, ok := framing.Unwrap(data); !ok || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: unwrapped as %+v, %v", framing, got, ok)
		}
		for n := range data {
			if got := framing.Cut(data[:n], PDU.SizeAsRequest); got.State != Partial {
				t.Errorf("%s: %d bytes are cut as %+v", framing, n, got)
			}
		}
		twice := bytes.Repeat(data, 2)
		if got := framing.Cut(twice, PDU.SizeAsRequest); got.State != Whole || !bytes.Equal(got.Bytes, data) {
			t.Errorf("%s: two frames are cut as %+v", framing, got)
		}
		if _, ok := framing.Unwrap(twice); ok {
			t.Errorf("%s: two frames were taken for one", framing)
		}
		data[3] ^= 1 // TCP's protocol id, or the others' function or address
		if got := framing.Cut(data, PDU.SizeAsRequest); got.State == Whole {
			t.Errorf("%s: a wrong bit went unseen", framing)
		}
	}
}

func TestNoBeginningPassesForAWholePDU(t *testing.T) {
	for _, c := range []struct {
		request, reply string
		replySize      int
	}{
		{"\x01\x00\x00\x00\x09", "\x01\x02\x05\x01", 4},
		{"\x04\x00\x00\x00\x02", "\x04\x04\x00\x01\x00\x02", 6},
		{"\x04\x00\x00\x00\x02", "\x84\x02", 6},
		{"\x05\x00\x07\xFF\x00", "\x05\x00\x07\xFF\x00", 5},
		{"\x10\x00\x01\x00\x01\x02\x00\x0A", "\x10\x00\x01\x00\x01", 5},
		{"\x2B\x0E\x01\x00", "\x2B\x0E\x01\x01\x00\x00\x02\x00\x02Ac\x01\x00", 0},
	} {
		check := func(text string, size func(PDU) int) {
			for n := 1; n <= len(text); n++ {
				if got := size(PDU(text[:n])); got < n || (got == n) != (n == len(text)) {
					t.Errorf("%d bytes of % X give the size %d", n, text, got)
				}
			}
		}
		check(c.request, PDU.SizeAsRequest)
		check(c.reply, PDU.SizeAsReply)
		if got := PDU(c.request).ReplySize(); got != c.replySize {
			t.Errorf("% X is granted in %d bytes, want %d", c.request, got, c.replySize)
		}
	}
}
