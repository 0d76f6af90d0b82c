package journal

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"pollard/internal/events"
)

func card(failure error, list ...events.Event) Stored {
	return func(_ context.Context, _ int64, each func(events.Event) error) error {
		for _, e := range list {
			if err := each(e); err != nil {
				return err
			}
		}
		return failure
	}
}

func TestFind(t *testing.T) {
	started := events.Event{ID: 1, T: 10, Count: 1, Topic: events.General, Code: "started", Message: "started"}
	firstFlap := events.Event{ID: 2, T: 20, Count: 1, Topic: events.Service, Subject: "Pump7", Message: "refused"}
	laterFlap := events.Event{ID: 2, T: 25, Count: 3, Topic: events.Service, Subject: "Pump7", Message: "refused"}
	changed := events.Event{ID: 3, T: 30, Count: 1, Topic: events.Config, Message: "reloaded", User: "anna"}
	lastFlap := events.Event{ID: 2, T: 40, Count: 9, Topic: events.Service, Subject: "Pump7", Message: "silent"}
	stored := card(nil, started, firstFlap, laterFlap, changed)
	recent := []events.Event{changed, lastFlap}

	for name, c := range map[string]struct {
		query  Query
		recent []events.Event
		want   []events.Event
	}{
		"the card alone":         {Query{}, nil, []events.Event{started, laterFlap, changed}},
		"memory is newer":        {Query{}, recent, []events.Event{started, changed, lastFlap}},
		"the card is newer":      {Query{}, []events.Event{firstFlap}, []events.Event{started, laterFlap, changed}},
		"topics":                 {Query{Topics: []events.Topic{events.Config, events.General}}, recent, []events.Event{started, changed}},
		"from":                   {Query{From: 30}, recent, []events.Event{changed, lastFlap}},
		"a subject in any case":  {Query{Search: "pUMP"}, recent, []events.Event{lastFlap}},
		"a user":                 {Query{Search: "anna"}, recent, []events.Event{changed}},
		"only an old copy fits":  {Query{Search: "refused"}, recent, []events.Event{}},
		"the last of a filtered": {Query{Search: "ed", Last: 1}, recent, []events.Event{changed}},
	} {
		got, err := Find(t.Context(), c.query, stored, c.recent)
		if diff := cmp.Diff(c.want, got); diff != "" || err != nil {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestFindKeepsRecentEventsWhenTheCardFails(t *testing.T) {
	broken := errors.New("input/output error")
	got, err := Find(t.Context(), Query{}, card(broken), []events.Event{{ID: 1, Count: 1}})
	if len(got) != 1 || !errors.Is(err, broken) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestTheLastAreTheLastRecordedWhateverTheClockSaid(t *testing.T) {
	ahead, corrected := events.Event{ID: 1, T: 9000, Count: 1}, events.Event{ID: 2, T: 10, Count: 1}
	got, err := Find(t.Context(), Query{Last: 1}, card(nil, ahead), []events.Event{corrected})
	if len(got) != 1 || got[0] != corrected || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestParseTopics(t *testing.T) {
	got, err := ParseTopics([]string{"Config, security", "service"})
	if diff := cmp.Diff([]events.Topic{events.Config, events.Security, events.Service}, got); diff != "" || err != nil {
		t.Errorf("%v\n%s", err, diff)
	}
	if _, err := ParseTopics([]string{"confg"}); err == nil || !strings.Contains(err.Error(), "config connection") {
		t.Errorf("a misspelt topic: %v", err)
	}
}
