package historian

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pollard/historian/internal/store"
	"pollard/internal/tag"
)

func randomValue(dice *rand.Rand, kind tag.Kind) tag.Value {
	bits := []uint64{0, 1, math.MaxUint64, 1 << 63, dice.Uint64(), dice.Uint64N(1000)}[dice.IntN(6)]
	switch kind {
	case tag.KindString:
		return tag.String(strings.Repeat("ü", dice.IntN(125)))
	case tag.KindBytes:
		return tag.Bytes([]byte{0, byte(bits), 0xff})
	default:
		return tag.FromBits(kind, bits, int8(dice.IntN(3)-2))
	}
}

// randomSeries returns samples for some of the places, of every kind and length.
func randomSeries(dice *rand.Rand, places int) [][]tag.Sample {
	all := make([][]tag.Sample, places)
	for place := range all {
		t, kind := dice.Int64N(1<<42), tag.Kind(dice.IntN(9))
		for i := range []int{0, 1, 5, 5, 700}[dice.IntN(5)] {
			if t += 1 + dice.Int64N(1<<dice.IntN(33)); place > 0 && len(all[place-1]) == 5 && i < 5 {
				t = all[place-1][i].T
			}
			sample := tag.Sample{T: t, Value: randomValue(dice, kind), Quality: tag.Good}
			if dice.IntN(20) == 0 {
				sample = tag.Sample{T: t, Quality: tag.CommFailure}
			}
			all[place] = append(all[place], sample)
		}
	}
	return all
}

func encodeSeries(all [][]tag.Sample) []store.Block {
	var enc encoder
	enc.begin(epoch{Start: 3, Catalogue: 77, Offset: -5}, 10, len(slices.Concat(all...)))
	for place, samples := range all {
		enc.add(place, samples)
	}
	return enc.end()
}

func TestBlocksGiveBackWhatWentIn(t *testing.T) {
	var d decoder
	for seed := range uint64(50) {
		dice := rand.New(rand.NewPCG(seed, 0))
		all := randomSeries(dice, 1+dice.IntN(100))
		got, counts := make([][]tag.Sample, len(all)), make([]int, len(all))
		wanted := func(place int) bool { return place%3 != 1 }
		for _, b := range encodeSeries(all) {
			if header, _ := readHeader(b); header != (blockHeader{3, 77, -5}) {
				t.Fatalf("the header is %+v", header)
			}
			err := d.decode(b, len(all), 0, wanted, func(place int, samples []tag.Sample) error {
				if place < b.LowTag || place > b.HighTag || samples[0].T < b.First || samples[len(samples)-1].T > b.Last {
					t.Errorf("seed %d: tag %d is outside its block's bounds", seed, place)
				}
				got[place] = append(got[place], samples...)
				return nil
			})
			if err != nil || d.count(b, len(all), func(place, count int) { counts[place] += count }) != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
		for place, samples := range all {
			if counts[place] != len(samples) || wanted(place) != slices.Equal(got[place], samples) && len(samples) > 0 {
				t.Fatalf("seed %d: tag %d came back as %v, want %v", seed, place, got[place], samples)
			}
		}
	}
}

func FuzzBlock(f *testing.F) {
	for seed := range uint64(8) {
		b := encodeSeries(randomSeries(rand.New(rand.NewPCG(seed, 0)), 6))[0]
		f.Add(b.Data, uint16(b.Samples))
	}
	f.Fuzz(func(t *testing.T, data []byte, samples uint16) {
		b, list := store.Block{Data: data, Samples: int(samples)}, newCatalogue(someTags(6, keepAll))
		var builder chunkBuilder
		chunk, counts, err := builder.build([]store.Block{b}, list, epoch{}, nil, never)
		if err == nil && (chunk.samples != counts[0] || chunk.samples != min(b.Samples, blockSamples+seriesSamples)) {
			t.Errorf("a block of %d samples gave %d, and was counted as %d", samples, chunk.samples, counts[0])
		}
	})
}

func FuzzCatalogue(f *testing.F) {
	tags := someTags(30, keepAll)
	tags[1].Info.Labels = map[int64]string{-1: "fault", 0: "off"}
	f.Add(newCatalogue(tags).encode())
	f.Add(newCatalogue(tags[1:2]).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		var d decoder
		list, err := d.catalogue(1, data)
		if err != nil {
			return
		}
		again, err := d.catalogue(1, list.encode())
		if err != nil || !slices.EqualFunc(list.tags, again.tags, (*tag.Info).Equal) || !slices.Equal(list.treatments, again.treatments) {
			t.Errorf("a catalogue did not survive encoding: %v", err)
		}
	})
}
