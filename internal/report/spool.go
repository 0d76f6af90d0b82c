package report

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
)

const (
	spoolMemory = 8 << 20
	spoolLimit  = 1 << 30
)

// spool sorts text by lane. History is stored by time and reported by tag, and
// scanning it once for each tag would take quadratic time. Text that outgrows
// spoolMemory goes to a temporary file in sorted runs, which are merged on
// reading. The zero spool is ready for use.
type spool struct {
	lanes  [][]byte
	memory int
	file   *os.File
	size   int64
	runs   []*run
}

// run reads one spill: a lane's number, a length and that much text, again and
// again, with the lanes rising.
type run struct {
	reader *bufio.Reader
	lane   int // of the text that comes next; -1 at the end
	length int64
}

// add appends text to a lane.
func (s *spool) add(lane int, text []byte) error {
	if lane >= len(s.lanes) {
		s.lanes = append(s.lanes, make([][]byte, lane+1-len(s.lanes))...)
	}
	s.memory -= cap(s.lanes[lane])
	s.lanes[lane] = append(s.lanes[lane], text...)
	if s.memory += cap(s.lanes[lane]); s.memory < spoolMemory {
		return nil
	}
	if s.size > spoolLimit {
		return requestError("the report is over 1GB: ask for fewer tags or a shorter time, or for CSV of the stored points, which has no limit")
	}
	if err := s.spill(); err != nil {
		return fmt.Errorf("a report of this size needs room in %s (%w): ask for less, "+
			"or for CSV of the stored points, which needs none", os.TempDir(), err)
	}
	return nil
}

func (s *spool) spill() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "pollard-report-"); err != nil {
			return err
		}
		if err := os.Remove(s.file.Name()); err != nil { // so that not even a crash leaves it behind
			return err
		}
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
	}
	clear(s.lanes)
	s.memory = 0
	if err := out.Flush(); err != nil {
		return err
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
	r.lane, r.length = int(lane), int64(length)
	return errors.Join(err, lengthErr)
}

// copyLane writes out a lane. Once adding has ended, it must be called for each
// lane that holds text, in rising order.
func (s *spool) copyLane(w *bufio.Writer, lane int) error {
	for _, r := range s.runs {
		if r.lane != lane {
			continue
		}
		if _, err := io.CopyN(w, r.reader, r.length); err != nil {
			return err
		}
		if err := r.advance(); err != nil {
			return err
		}
	}
	if lane >= len(s.lanes) {
		return nil
	}
	_, err := w.Write(s.lanes[lane])
	return err
}

func (s *spool) close() {
	if s.file != nil {
		s.file.Close()
	}
}
