package api

import "pollard/internal/events"

const (
	// Reload makes the gateway read its configuration again.
	Reload Control[ReloadRequest, Reloaded] = "reload"
	// Note records an event under the caller's name, such as a console login.
	Note Control[events.Event, None] = "note"
)

// ReloadRequest says why the configuration is to be read again.
type ReloadRequest struct {
	Change string `json:"change"` // what was done to the file, for the event; never a secret
}

// Reloaded is the outcome of a reload.
type Reloaded struct {
	Changes  []string `json:"changes"`
	Warnings []string `json:"warnings"`
}
