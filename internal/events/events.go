// Package events records what happens to the gateway: messages, which pass,
// and alerts, which hold until their cause is gone. It also searches them, in
// memory and on the card.
package events

// Topic says what an event is about.
type Topic string

// Messages have one of the first three topics, alerts one of the last three.
const (
	Config      Topic = "config"
	Connection  Topic = "connection"
	General     Topic = "general"
	Performance Topic = "performance"
	Security    Topic = "security"
	Service     Topic = "service"
)

// Level says how much an event matters.
type Level string

// The levels.
const (
	Info    Level = "info"
	Warning Level = "warning"
	Error   Level = "error"
)

// Code names a kind of event for programs, as in "device-offline".
type Code string

// Event is one line of the gateway's record. Its text never holds a secret.
type Event struct {
	// ID stays the same while repeats fold into the event, so that a newer
	// copy replaces an older one.
	ID      int64  `json:"id"`
	T       int64  `json:"t"`     // Unix milliseconds of the latest occurrence
	First   int64  `json:"first"` // and of the first
	Topic   Topic  `json:"topic"`
	Level   Level  `json:"level"`
	Code    Code   `json:"code"`
	Subject string `json:"subject"` // the device, bus, uplink or file concerned, if any
	Message string `json:"message"`
	User    string `json:"user"` // who did it, if a person did
	Count   int64  `json:"count"`
}

// Alert is a fault that still holds. Code and Subject identify it.
type Alert struct {
	Topic   Topic  `json:"topic"`
	Code    Code   `json:"code"`
	Subject string `json:"subject"`
	Message string `json:"message"` // what is wrong, and why
	Next    string `json:"next"`    // what to do about it
	Since   int64  `json:"since"`   // Unix milliseconds
}

// Totals counts the messages and the alerts of this run, repeats included.
type Totals struct {
	Messages int64 `json:"messages"`
	Alerts   int64 `json:"alerts"`
	Dropped  int64 `json:"dropped"` // events that left memory before they were stored
}
