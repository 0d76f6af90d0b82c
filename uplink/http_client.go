package uplink

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"pollard/internal/clock"
	"pollard/internal/tag"
)

const (
	maxReply = 256 << 10 // bytes of an answer that are read
	// An idle connection is closed before a mobile network forgets it. TCP's own
	// keep-alives would cost a metered link more than they save.
	maxIdle = 2 * time.Minute
)

// client makes an uplink's HTTP requests, one at a time. It follows no redirect.
type client struct {
	timeout     time.Duration
	clock       *clock.Clock
	trust       *tlsTrust
	secrets     secrets
	credentials string // the settings to blame for a 401
	transport   *http.Transport
	dial        func(ctx context.Context, network, address string) (net.Conn, error)
}

type request struct {
	method string
	url    *url.URL
	header http.Header
	body   []byte
}

// reply is what came of a request: err with the stage it had reached, or the rest.
type reply struct {
	err   error
	stage Stage
	// A server may answer, or fail, before the transport has read the request's body.
	stillSending bool

	status         int
	header         http.Header
	body           []byte
	sent, received tag.Instant
}

// proxyRefusal is the status with which a proxy refused to connect.
type proxyRefusal int

func (p proxyRefusal) Error() string { return "the proxy answers " + statusText(int(p)) }

func newClient(o Options, clock *clock.Clock, traffic *traffic) *client {
	c := &client{timeout: o.Timeout, clock: clock, trust: &tlsTrust{options: o, clock: clock}, secrets: secretsOf(o),
		credentials: o.credentialKeys(), dial: (&net.Dialer{Timeout: o.Timeout, KeepAlive: -1}).DialContext}
	c.transport = &http.Transport{
		Proxy: http.ProxyFromEnvironment,
		OnProxyConnectResponse: func(_ context.Context, _ *url.URL, _ *http.Request, r *http.Response) error {
			if r.StatusCode != http.StatusOK {
				return proxyRefusal(r.StatusCode)
			}
			return nil
		},
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := c.dial(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return countedConn{conn, traffic}, nil
		},
		TLSClientConfig:        c.trust.config(),
		TLSHandshakeTimeout:    o.Timeout,
		IdleConnTimeout:        maxIdle,
		MaxIdleConnsPerHost:    1,
		WriteBufferSize:        32 << 10, // a usual batch goes in one write, and needs no other buffer
		MaxResponseHeaderBytes: 64 << 10,
		DisableCompression:     true,
	}
	return c
}

func (c *client) do(ctx context.Context, r request) reply {
	if r.url.Scheme == "https" {
		c.trust.loadRoots(c.transport.TLSClientConfig)
	}
	outcome := c.once(ctx, r)
	if rejected, ok := errors.AsType[*tls.CertificateVerificationError](outcome.err); ok && c.trust.lookAhead(rejected) {
		if outcome = c.once(ctx, r); outcome.stage == stageTLS {
			c.trust.lookAhead(nil)
		}
	}
	return outcome
}

func (c *client) once(ctx context.Context, r request) reply {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	var stage atomic.Value
	var unsent atomic.Int32 // copies of the body that the transport may read
	stage.Store(stageConnection)
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		DNSStart:          func(httptrace.DNSStartInfo) { stage.Store(stageName) },
		ConnectStart:      func(string, string) { stage.Store(stageConnection) },
		TLSHandshakeStart: func() { stage.Store(stageTLS) },
		GotConn:           func(httptrace.GotConnInfo) { stage.Store(stageServer) },
		WroteRequest:      func(httptrace.WroteRequestInfo) { unsent.Add(-1) },
	})
	outcome := reply{sent: c.clock.Now()}
	response, err := c.transport.RoundTrip(r.build(ctx, &unsent))
	if err == nil {
		outcome.received, outcome.status, outcome.header = c.clock.Now(), response.StatusCode, response.Header
		outcome.body, err = io.ReadAll(io.LimitReader(response.Body, maxReply))
		response.Body.Close()
		if outcome.status/100 != 2 {
			err = nil // the status says enough
		}
	}
	outcome.err, outcome.stage, outcome.stillSending = err, stage.Load().(Stage), unsent.Load() > 0
	return outcome
}

func (r request) build(ctx context.Context, unsent *atomic.Int32) *http.Request {
	header := http.Header{"User-Agent": {"pollard"}}
	maps.Copy(header, r.header)
	built := &http.Request{Method: r.method, URL: r.url, Host: cmp.Or(header.Get("Host"), r.url.Host), Header: header}
	if user := r.url.User; user != nil {
		password, _ := user.Password()
		built.SetBasicAuth(user.Username(), password)
	}
	if len(r.body) > 0 {
		// With GetBody the transport repeats a request that met a stale connection.
		built.GetBody = func() (io.ReadCloser, error) {
			unsent.Add(1)
			return io.NopCloser(bytes.NewReader(r.body)), nil
		}
		built.Body, _ = built.GetBody()
		built.ContentLength = int64(len(r.body))
	}
	return built.WithContext(ctx)
}

// sameOrigin reports whether what is meant for a may be sent to b.
func sameOrigin(a, b *url.URL) bool { return a.Scheme == b.Scheme && strings.EqualFold(a.Host, b.Host) }

type countedConn struct {
	net.Conn
	traffic *traffic
}

func (c countedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.traffic.received.Add(int64(n))
	return n, err
}

func (c countedConn) Write(p []byte) (int, error) {
	c.traffic.sent.Add(int64(len(p))) // first, so that they are counted before the answer comes
	n, err := c.Conn.Write(p)
	c.traffic.sent.Add(int64(n - len(p)))
	return n, err
}
