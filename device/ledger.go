package device

import (
	"slices"
	"time"

	"pollard/internal/wait"
)

const (
	// lateTimeouts is how many timeouts after its deadline a reply may still come
	// and be known for what it is.
	lateTimeouts = 3
	// maxQueued is how many late replies a debt waits behind. Without a limit, a
	// line that is never quiet would never be used again.
	maxQueued = 16
)

// ledger lists the requests whose replies may still come. Such a reply has the
// right unit, function, length and checksum for any request that resembles its
// own, so none of those is sent while the debt stands. Only time ends a debt:
// counting replies would not do, as they may be doubled.
type ledger []*debt

type debt struct {
	*request
	first  uint16 // the transaction id of its first attempt; the request is the latest
	state  debtState
	window time.Duration // from a request to the last moment for its reply
	sent   time.Time     // of the latest attempt
	until  time.Time
}

// debtState says whether the very same request may be sent again meanwhile,
// which is what keeps one lost frame from costing several polls.
type debtState uint8

const (
	debtOpen     debtState = iota // yes, as a retry
	debtAnswered                  // after a marker: a retry got a reply, but its own may be yet to come
	debtPassed                    // yes: the unit has answered a marker since
	debtClosed                    // no
)

// owe records an attempt whose own reply has not been seen for certain.
func (l *ledger) owe(q *request, state debtState, sent time.Time, patience time.Duration) {
	d := l.find(q)
	if d == nil {
		d = &debt{first: q.transaction}
		*l = append(*l, d)
	}
	d.request, d.state, d.sent = q, state, sent
	d.window = patience + lateTimeouts*q.unit.Timeout
	d.until = wait.Later(d.until, sent.Add(d.window))
}

// find returns the debt of an earlier attempt at q, or nil.
func (l ledger) find(q *request) *debt {
	for _, d := range l {
		if d.repeats(q) && d.unit == q.unit {
			return d
		}
	}
	return nil
}

// hold returns the time until which q must not be sent, or zero. The debts in
// its way are closed, or their own repeats could keep it waiting for ever.
func (l ledger) hold(q *request) (until time.Time) {
	own := l.find(q)
	for _, d := range l {
		if d.resembles(q) && (d != own || !d.admits(q)) {
			d.state = debtClosed
			until = wait.Later(until, d.until)
		}
	}
	return until
}

func (d *debt) admits(q *request) bool {
	return d.state == debtPassed || d.state == debtOpen && q.retry
}

// fits reports whether r could be the reply to any attempt at the request.
func (d *debt) fits(r reply) bool {
	return d.fitsPDU(r.pdu) && d.fitsUnit(r) && (!d.numbered || r.transaction-d.first <= d.transaction-d.first)
}

// expects reports whether r could be the late reply to a request of the past.
func (l ledger) expects(r reply) bool {
	return slices.ContainsFunc(l, func(d *debt) bool { return d.fits(r) })
}

// dispute reports whether r, which fits q, could as well be the late reply to
// another request. Only an exception can, since it has no length to tell it by.
// The other debts are then closed, so that q gets a turn with none standing.
func (l ledger) dispute(q *request, r reply) (disputed bool) {
	for _, d := range l {
		if d.fits(r) && !d.repeats(q) && (!d.numbered || !q.numbered) {
			d.state, disputed = debtClosed, true
		}
	}
	return disputed
}

// extend starts every debt's time anew, because something late was just heard. A
// busy device or converter begins on a request only when it has done the last.
func (l ledger) extend(now time.Time) {
	for _, d := range l {
		if now.Sub(d.sent) < maxQueued*d.window {
			d.until = wait.Later(d.until, now.Add(d.window))
		}
	}
}

// expire forgets the debts whose time has passed. All input must have been heard.
func (l *ledger) expire(now time.Time) {
	*l = slices.DeleteFunc(*l, func(d *debt) bool { return !now.Before(d.until) })
}

// end returns when the last reply that could be mistaken is due, or zero.
func (l ledger) end() (until time.Time) {
	for _, d := range l {
		if !d.numbered && d.state != debtPassed {
			until = wait.Later(until, d.until)
		}
	}
	return until
}
