package uplink

import (
	"cmp"
	"context"
	"crypto/rand"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"time"

	"pollard/internal/tag"
)

const (
	jsonType = "application/json"
	noStream = "0000000000000000" // the stream of an empty batch that comes from no feed
)

// httpServer is a server that takes each batch as a POST.
type httpServer struct {
	format
	client      *client
	writeURL    *url.URL
	probeURL    *url.URL
	strictProbe bool        // only 2xx is healthy
	header      http.Header // of every request to writeURL's origin
	contentType string
	date        func(date time.Time, sent, received tag.Instant)
	body        body
	known       streamDescriptions
}

// newServer returns the server of options that have passed Check.
func newServer(o Options, deps Deps, client *client) server {
	s := &httpServer{client: client, header: o.header(), contentType: jsonType, date: deps.Date,
		strictProbe: o.HealthURL != "", body: body{gzipped: o.Compression == Gzip}}
	s.writeURL, _ = url.Parse(o.URL)
	s.probeURL, _ = url.Parse(cmp.Or(o.HealthURL, o.URL))
	scheme := "Bearer "
	switch o.Format {
	case Influx:
		s.format, s.contentType, scheme = newInflux(o, deps.Gateway, s.writeURL), "text/plain; charset=utf-8", influxScheme(s.writeURL)
	case Template:
		s.format, s.contentType = newTemplate(o, deps.Gateway), o.ContentType
	default:
		s.format = pollardFormat{gateway: deps.Gateway, prefix: o.Prefix}
	}
	if o.Token != "" {
		s.header.Set("Authorization", scheme+o.Token)
	}
	if o.Username != "" {
		(&http.Request{Header: s.header}).SetBasicAuth(o.Username, o.Password)
	}
	if o.Format == Timebase {
		return newTimebase(o, deps, s)
	}
	return s
}

func (s *httpServer) probe(ctx context.Context) answer {
	header := http.Header{"Cache-Control": {"no-cache"}}
	if sameOrigin(s.probeURL, s.writeURL) {
		maps.Copy(header, s.header)
	}
	r := s.client.do(ctx, request{method: http.MethodGet, url: s.probeURL, header: header})
	a := s.client.classify(r)
	// An address that only takes writes may answer a GET in any of these ways.
	alive := []int{http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed}
	switch {
	case r.err != nil:
	case a == portalAnswer && !s.strictProbe && s.probeURL.Scheme == "http":
		return s.probePastPage(ctx)
	case r.status/100 == 2 || !s.strictProbe && slices.Contains(alive, r.status):
		s.passDate(r)
		return answer{}
	case s.strictProbe && a.stage == stageServer:
		a.cause, a.next = "health_url answers "+statusText(r.status), "check health_url, and read the server's log"
	}
	return a
}

// probePastPage follows a probe that got a web page, which may be the server's
// or a captive portal's. Taking a chunk fixes its times for good, so a gateway
// that does not know the time must first hear it from the server itself.
func (s *httpServer) probePastPage(ctx context.Context) answer {
	if !s.client.clock.Certain() && s.prepare(&batch{stream: noStream})(ctx) == portalAnswer {
		return portalAnswer
	}
	return answer{}
}

func (s *httpServer) prepare(b *batch) func(context.Context) answer {
	known := s.known.begin(b.stream)
	s.body.begin()
	s.encode(&s.body, b, known)
	content, fits := s.body.finish()
	// A random key cannot name two bodies, whatever was sent before a restart. And a
	// server that stores its answers by key judges a refused sample afresh.
	header := http.Header{"Content-Type": {s.contentType}, "Idempotency-Key": {rand.Text()}}
	if s.body.gzipped {
		header.Set("Content-Encoding", "gzip")
	}
	inUse := false
	return func(ctx context.Context) answer {
		if !fits {
			return answer{verdict: tooLarge, stage: stageServer, cause: "the batch is over 8 MB"}
		}
		maps.Copy(header, s.header)
		r := s.client.do(ctx, request{method: http.MethodPost, url: s.writeURL, header: header, body: content})
		a := s.client.classify(r)
		if inUse = inUse || r.stillSending; a.verdict == accepted {
			known.commit()
			if !inUse {
				s.body.recycle(content)
			}
		}
		if a.verdict == accepted || a.verdict == refused {
			s.passDate(r)
		}
		return a
	}
}

// passDate passes on the time of a reply that came from the server itself.
func (s *httpServer) passDate(r reply) {
	if date, ok := r.date(); ok && s.date != nil {
		s.date(date, r.sent, r.received)
	}
}

func (s *httpServer) close() { s.client.transport.CloseIdleConnections() }
