package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

// A write-ahead log is a header and frames, each a header and a page. Both headers
// end with the salt of the log's present round and a checksum. A frame's checksum
// goes on from the one before it.
const (
	logHeader   = 32
	frameHeader = 24
	frameSize   = frameHeader + pageSize
)

// frame is a page in the log.
type frame struct {
	page    int64 // its number
	at      int64 // where in the log it is
	commits bool  // it is the last of a commit
	sound   bool  // its checksum follows from the one before it
	salt    [8]byte
}

// readLog returns the frames of a log's present round, and how many of them come
// before the first flaw. SQLite takes no more than those.
func readLog(log io.ReaderAt) (frames []frame, whole int, err error) {
	var header [logHeader]byte
	if _, err := log.ReadAt(header[:], 0); err != nil {
		return nil, 0, ignoreEOF(err)
	}
	sum := checksum{order: binary.LittleEndian}
	if header[3]&1 != 0 {
		sum.order = binary.BigEndian
	}
	unbroken := sum.check(header[24:], header[:24]) && binary.BigEndian.Uint32(header[8:]) == pageSize
	salt, salted := [8]byte(header[16:]), unbroken
	if !unbroken {
		sum.order = binary.NativeEndian
	}

	var all []frame
	data := make([]byte, frameSize)
	for at := int64(logHeader); ; at += frameSize {
		if _, err = log.ReadAt(data, at); err != nil {
			break
		}
		f := frame{
			page: int64(binary.BigEndian.Uint32(data)), at: at + frameHeader,
			commits: binary.BigEndian.Uint32(data[4:]) != 0, salt: [8]byte(data[8:]),
		}
		if f.sound = sum.check(data[16:], data[:8], data[frameHeader:]) && f.page != 0; f.sound && !salted {
			salt, salted = f.salt, true
		}
		all = append(all, f)
	}
	for _, f := range all {
		if unbroken = unbroken && f.sound && f.salt == salt; unbroken {
			whole++
		}
		if salted && f.salt == salt {
			frames = append(frames, f)
		}
	}
	return frames, whole, ignoreEOF(err)
}

func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// checksum is SQLite's, over pairs of 32-bit words.
type checksum struct {
	order binary.ByteOrder
	a, b  uint32
}

// check adds data, and compares the sum with a stored one. It goes on from the
// stored one, so that a flaw spoils no more than it touches.
func (c *checksum) check(stored []byte, data ...[]byte) bool {
	a, b := c.a, c.b
	for _, words := range data {
		for ; len(words) >= 8; words = words[8:] {
			a += c.order.Uint32(words) + b
			b += c.order.Uint32(words[4:]) + a
		}
	}
	c.a, c.b = binary.BigEndian.Uint32(stored), binary.BigEndian.Uint32(stored[4:])
	return a == c.a && b == c.b
}

// checkLog tells damage from a commit that a power cut tore. SQLite takes any flaw
// for the latter, and drops all that follows without a word. But a commit that
// another one follows had been flushed.
func checkLog(path string) error {
	log, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer log.Close()
	frames, whole, err := readLog(log)
	for i := whole + 1; i < len(frames); i++ {
		if frames[i-1].commits && frames[i].sound {
			return fmt.Errorf("%w: its write-ahead log is broken before its last commit", ErrCorrupt)
		}
	}
	return err
}
