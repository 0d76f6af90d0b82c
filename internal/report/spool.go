package report

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"pollard/board"
)

const spoolMemory = 4 << 20

// spool takes bytes for many numbered lanes in any order, and gives each lane
// back whole. History is stored by time and reported by tag, and scanning it once
// for each tag would take quadratic time. What outgrows spoolMemory goes to a
// temporary file in sorted runs, which are merged on reading.
type spool struct {
	scratch Scratch

	lanes  [][]byte // as many as will be used
	memory int      // of text in the lanes
	file   *scratchFile
	size   int64
	runs   []*run
}

// run reads one spill: a lane's number, a length and that much text, again and
// again, with the lanes rising.
type run struct {
	reader *bufio.Reader
	lane   int // of the text that comes next; -1 at the end
	length int
}

// add appends text to a lane.
func (s *spool) add(lane int, text []byte) error {
	s.lanes[lane] = append(s.lanes[lane], text...)
	if s.memory += len(text); s.memory < spoolMemory {
		return nil
	}
	return s.spill()
}

func (s *spool) spill() (err error) {
	if s.file == nil {
		if s.file, err = create(s.scratch.places(board.ReadStatus().MemoryFreeBytes), int64(s.memory)); err != nil {
			return err
		}
	}
	if s.file.room(s.size) < int64(s.memory) {
		return noRoom(s.size)
	}
	out, start := bufio.NewWriterSize(s.file, 64<<10), s.size
	var head []byte
	for lane, text := range s.lanes {
		if len(text) > 0 {
			head = binary.AppendUvarint(binary.AppendUvarint(head[:0], uint64(lane)), uint64(len(text)))
			_, _ = out.Write(head) // Flush reports it
			_, _ = out.Write(text)
			s.size += int64(len(head) + len(text))
		}
		if s.lanes[lane] = text[:0]; len(text) < cap(text)/4 { // keep only room that is in use
			s.lanes[lane] = nil
		}
	}
	s.memory = 0
	if err := out.Flush(); err != nil {
		return fmt.Errorf("sort the report: %w", err)
	}
	r := &run{reader: bufio.NewReader(io.NewSectionReader(s.file, start, s.size-start))}
	s.runs = append(s.runs, r)
	return r.advance()
}

func (r *run) advance() error {
	lane, err := binary.ReadUvarint(r.reader)
	if errors.Is(err, io.EOF) {
		r.lane = -1
		return nil
	}
	length, lengthErr := binary.ReadUvarint(r.reader)
	r.lane, r.length = int(lane), int(length)
	return errors.Join(err, lengthErr)
}

// copyTo writes out the text that comes next. io.CopyN would pass w's buffer by.
func (r *run) copyTo(w io.Writer) error {
	for r.length > 0 {
		text, err := r.reader.Peek(min(r.length, r.reader.Size()))
		if err == nil {
			_, err = w.Write(text)
		}
		if err != nil {
			return err
		}
		n, _ := r.reader.Discard(len(text)) // it is in the buffer
		r.length -= n
	}
	return r.advance()
}

// copyLane writes out a lane. Once adding has ended, it must be called for each
// lane that holds text, in rising order.
func (s *spool) copyLane(w io.Writer, lane int) error {
	for _, r := range s.runs {
		if r.lane != lane {
			continue
		}
		if err := r.copyTo(w); err != nil {
			return err
		}
	}
	_, err := w.Write(s.lanes[lane])
	return err
}

func (s *spool) close() {
	if s.file != nil {
		s.file.Close()
	}
}
