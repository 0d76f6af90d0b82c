package uplink

import (
	"context"
	"time"

	"pollard/historian"
	"pollard/internal/tag"
)

// server is the far end as a sender sees it. All that is particular to a
// transport or a format lies behind it. One call is made at a time.
type server interface {
	// probe asks whether the server is there. Its verdict is accepted if so.
	probe(ctx context.Context) answer
	// prepare encodes b under a new key. Each call of send offers the very same
	// bytes, until one is accepted. b must stay unchanged meanwhile.
	prepare(b *batch) (send func(context.Context) answer)
	// carriesLosses reports whether the format has a place for batch.lost.
	carriesLosses() bool
	close()
}

// batch is what one message holds. It may be empty.
type batch struct {
	stream    string
	uncertain bool         // its times could not be verified
	series    []tag.Series // one for each tag, and none empty
	lost      []historian.Loss
}

func countSamples(series []tag.Series) int {
	n := 0
	for _, s := range series {
		n += len(s.Samples)
	}
	return n
}

// verdict is what an answer means for the batch.
type verdict uint8

const (
	accepted    verdict = iota
	unanswered          // the connection broke; the batch may have been stored
	timedOut            // connected, but no answer in time; the batch may have been stored
	unavailable         // the server takes nothing now, for no fault of the batch
	tooLarge
	refused // something in the batch is at fault
	faulted // the server broke, perhaps over something in the batch
)

// answer is the outcome of a probe or a batch. Its text holds no secret.
type answer struct {
	verdict verdict
	stage   Stage         // at which it failed
	cause   string        // the same text for as long as the fault is the same
	reason  string        // the server's own words, if any
	next    string        // what to do about it
	wait    time.Duration // that the server asked for
}

// String gives the cause with the server's reason.
func (a answer) String() string {
	if a.reason == "" {
		return a.cause
	}
	return a.cause + ": " + a.reason
}

// ofOtherRequest returns the failure of some other request that a batch depends
// on, which must neither split nor shrink it.
func (a answer) ofOtherRequest(what string) answer {
	a.verdict, a.cause = unavailable, what+a.cause
	return a
}
