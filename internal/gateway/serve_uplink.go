package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"pollard/internal/api"
	"pollard/internal/events"
	"pollard/internal/text"
	"pollard/uplink"
)

// serveUplinks takes the orders of the uplinks.
func (g *gateway) serveUplinks(mux *http.ServeMux) {
	api.Quarantine.ServeMany(mux, func(ctx context.Context, request api.UplinkRequest, send func(uplink.Refusal) error) error {
		return g.eachUplink(request, func(_ string, link *uplink.Uplink) error {
			refusals, err := link.Quarantined(ctx)
			for i := 0; i < len(refusals) && err == nil; i++ {
				err = send(refusals[i])
			}
			return err
		})
	})
	api.Discard.ServeMany(mux, func(ctx context.Context, request api.UplinkRequest, send func(api.Replayed) error) error {
		return g.eachUplink(request, func(name string, link *uplink.Uplink) error {
			n, err := link.Discard(ctx)
			if err != nil {
				return err
			}
			g.noteUplinkOrder(ctx, "uplink-discard", name, "discarded "+text.Count(n, "sample")+" from quarantine")
			return send(api.Replayed{Uplink: name, Discarded: n, Done: true})
		})
	})
	api.Retry.ServeMany(mux, func(ctx context.Context, request api.UplinkRequest, send func(api.Replayed) error) error {
		return g.eachUplink(request, func(name string, link *uplink.Uplink) error {
			progress, err := link.Retry(ctx)
			if err != nil {
				return err
			}
			g.noteUplinkOrder(ctx, "uplink-retry", name, "delivered "+text.Count(progress.Delivered, "sample")+" from quarantine")
			return send(api.Replayed{Uplink: name, Progress: progress, Done: true})
		})
	})
	api.Resend.ServeMany(mux, g.resend)
}

func (g *gateway) resend(ctx context.Context, request api.UplinkRequest, send func(api.Replayed) error) error {
	return g.eachUplink(request, func(name string, link *uplink.Uplink) error {
		progress, err := link.Resend(ctx, request.From, func(progress uplink.Progress) {
			_ = send(api.Replayed{Uplink: name, Progress: progress}) // if the client is gone, ctx ends
		})
		if progress.Delivered > 0 {
			g.noteUplinkOrder(ctx, "uplink-resend", name, fmt.Sprintf("resent %s since %s",
				text.Count(progress.Delivered, "sample"), time.UnixMilli(request.From).UTC().Format(time.RFC3339)))
		}
		if err != nil {
			return err
		}
		return send(api.Replayed{Uplink: name, Progress: progress, Done: true})
	})
}

// eachUplink calls do for the uplinks of a request. One that fails stops no other.
func (g *gateway) eachUplink(request api.UplinkRequest, do func(name string, link *uplink.Uplink) error) error {
	current := g.current.Load()
	chosen, err := request.Choose(current.Uplinks)
	for _, link := range current.uplinks {
		name := link.Status().Name
		if !slices.ContainsFunc(chosen, func(o uplink.Options) bool { return o.Name == name }) {
			continue
		}
		if failure := do(name, link); failure != nil {
			err = errors.Join(err, fmt.Errorf("uplink %s: %w", name, failure))
		}
	}
	return err
}

func (g *gateway) noteUplinkOrder(ctx context.Context, code events.Code, name, what string) {
	g.events.Add(events.Event{Topic: events.General, Code: code, Subject: name, User: api.User(ctx), Message: "uplink " + name + " " + what})
}
