package historian

import (
	"slices"

	"pollard/historian/internal/block"
	"pollard/historian/internal/queue"
	"pollard/internal/tag"
)

// Chunk is a stretch of the log for one uplink.
type Chunk struct {
	Stream    string
	Uncertain bool // no source vouches for its times
	// Selection is the uplink's tags at the time of these samples.
	Selection tag.Globs
	// Series has one entry for each tag. Its Tag is the same pointer from chunk to
	// chunk for as long as the tag is described the same.
	Series  []tag.Series
	samples int
	Lost    []Loss
	More    bool // further blocks are ready
	flight  *queue.Flight
}

// smallChunk is a number of samples whose memory is not worth giving back.
const smallChunk = 1000

// chunkBuilder merges blocks into chunks. It keeps its memory from use to use.
type chunkBuilder struct {
	decoder   block.Decoder
	catalogue *block.Catalogue
	globs     tag.Globs
	wanted    []bool  // by index
	slots     []int32 // by index: first a count of samples, then an index into the series
	counts    []int
	samples   []tag.Sample
	chunk     Chunk
}

// build makes a chunk of the samples from a time on, of the tags that globs match.
// It also returns how many samples of those tags each block has.
func (cb *chunkBuilder) build(blocks []block.Block, list *block.Catalogue, e block.Epoch, globs tag.Globs, from int64) (*Chunk, []int, error) {
	chunk := &cb.chunk
	clear(chunk.Series) // those that are not used again would keep samples that were let go
	*chunk = Chunk{Stream: queue.StreamName(e.Stream), Uncertain: !e.Source.Certain(), Selection: globs, Series: chunk.Series[:0]}
	if len(blocks) == 0 {
		return chunk, nil, nil
	}
	cb.choose(list, globs)
	if err := cb.layOut(blocks); err != nil {
		return nil, nil, err
	}
	wanted := func(index int) bool { return cb.wanted[index] }
	for _, b := range blocks {
		err := cb.decoder.Decode(b, len(cb.wanted), e.Offset, wanted, func(index int, samples []tag.Sample) error {
			list.Treatment(index).Align(samples)
			for len(samples) > 0 && samples[0].T < from {
				samples = samples[1:]
			}
			series := &chunk.Series[cb.slots[index]]
			series.Samples, chunk.samples = append(series.Samples, samples...), chunk.samples+len(samples)
			return nil
		})
		if err != nil {
			return nil, nil, err
		}
	}
	chunk.Series = slices.DeleteFunc(chunk.Series, func(s tag.Series) bool { return len(s.Samples) == 0 })
	return chunk, cb.counts, nil
}

func (cb *chunkBuilder) choose(list *block.Catalogue, globs tag.Globs) {
	if cb.catalogue != nil && cb.catalogue.ID == list.ID && slices.Equal(cb.globs, globs) {
		return
	}
	cb.catalogue, cb.globs = list.Sharing(cb.catalogue), globs
	cb.wanted, cb.slots = make([]bool, len(list.Tags)), make([]int32, len(list.Tags))
	for index, info := range list.Tags {
		cb.wanted[index] = globs.Match(info.Name)
	}
}

// layOut gives each tag that has samples an empty series with room for them all.
func (cb *chunkBuilder) layOut(blocks []block.Block) error {
	clear(cb.slots)
	cb.counts = cb.counts[:0]
	total, series := 0, 0
	for _, b := range blocks {
		before := total
		err := cb.decoder.Count(b, len(cb.wanted), func(index, count int) {
			if cb.wanted[index] {
				if cb.slots[index] == 0 {
					series++
				}
				cb.slots[index] += int32(count)
				total += count
			}
		})
		if err != nil {
			return err
		}
		cb.counts = append(cb.counts, total-before)
	}
	// What a backlog needed is let go once it has drained.
	if have := cap(cb.samples); have < total || have > 4*max(total, smallChunk) {
		cb.samples = make([]tag.Sample, 0, total+total/8)
	}
	free := cb.samples[:0]
	cb.chunk.Series = slices.Grow(cb.chunk.Series, series)
	for index, count := range cb.slots {
		if count > 0 {
			cb.slots[index] = int32(len(cb.chunk.Series))
			cb.chunk.Series = append(cb.chunk.Series, tag.Series{Tag: cb.catalogue.Tags[index], Samples: free[:0:count]})
			free = free[count:count]
		}
	}
	return nil
}
