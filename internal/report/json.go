package report

import (
	"bufio"
	"encoding/json"
	"strconv"

	"pollard/historian"
	"pollard/internal/tag"
)

// Series is one tag of a JSON report. With Request.Every, T holds the start of
// each step and V the value at that instant.
type Series struct {
	heading
	T    []int64     `json:"t"`
	V    []tag.Value `json:"v"`
	Q    []int       `json:"q"`
	Min  []tag.Value `json:"min"`
	Max  []tag.Value `json:"max"`
	Mean []tag.Value `json:"mean"`
	// Missing is how long in each step the tag had failed or was not polled.
	Missing []int64 `json:"missing_ms"`
}

// heading is what a series holds beside its columns.
type heading struct {
	Tag     string           `json:"tag"`
	Unit    string           `json:"unit,omitempty"`
	Labels  map[int64]string `json:"labels,omitempty"`
	Stepped bool             `json:"stepped"` // each value holds until the next, and no line joins them
	Gaps    []historian.Gap  `json:"gaps"`
}

// jsonLayout writes a list of Series, with a lane of the spool for each column.
type jsonLayout struct {
	out     *bufio.Writer
	spool   *spool
	columns []string
	text    []byte
}

func newJSONLayout(out *bufio.Writer, s *spool, steps bool) *jsonLayout {
	l := &jsonLayout{out: out, spool: s, columns: []string{"t", "v", "q"}}
	if steps {
		l.columns = append(l.columns, "min", "max", "mean", "missing_ms")
	}
	return l
}

func (l *jsonLayout) add(t *track, r row) error {
	cells := [...]tag.Value{tag.Int(r.T), r.Value, tag.Int(int64(r.Quality)), r.min, r.max, r.mean, tag.Int(r.missing)}
	for i := range l.columns {
		l.text = l.text[:0]
		if t.rows > 0 {
			l.text = append(l.text, ',')
		}
		l.text = cells[i].AppendJSON(l.text)
		if err := l.spool.add(t.index*len(l.columns)+i, l.text); err != nil {
			return err
		}
	}
	return nil
}

func (l *jsonLayout) finish(tracks []*track) error {
	write(l.out, "[")
	for _, t := range tracks {
		if t.index > 0 {
			write(l.out, ",")
		}
		head, err := json.Marshal(heading{t.info.Name, t.info.Unit, t.info.Labels, !t.joined(), append([]historian.Gap{}, t.gaps...)})
		if err != nil {
			return err
		}
		write(l.out, string(head[:len(head)-1]))
		for i, column := range l.columns {
			write(l.out, ","+strconv.Quote(column)+":[")
			if err := l.spool.copyLane(l.out, t.index*len(l.columns)+i); err != nil {
				return err
			}
			write(l.out, "]")
		}
		write(l.out, "}")
	}
	write(l.out, "]\n")
	return nil
}

// write leaves it to the next Flush or checked write to report an error.
func write(out *bufio.Writer, text string) { _, _ = out.WriteString(text) }
