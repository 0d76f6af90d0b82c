package uplink

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"

	"pollard/internal/clock"
	"pollard/internal/tag"
)

// lingering is a connection whose writes go on after Close.
type lingering struct{ net.Conn }

func (lingering) Close() error { return nil }

func TestABodyIsReusedOnlyOnceItHasBeenSent(t *testing.T) {
	for name, readsBody := range map[string]bool{"a usual server": true, "one that answers early": false} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				near, far := net.Pipe()
				defer far.Close()
				go func() {
					if request := must(http.ReadRequest(bufio.NewReader(far))); readsBody {
						_, _ = io.Copy(io.Discard, request.Body)
					}
					_, _ = io.WriteString(far, "HTTP/1.1 204 No Content\r\n\r\n")
				}()
				o := Options{URL: "http://127.0.0.1/ingest", Compression: None}.WithDefaults()
				client := newClient(o, clock.New(clock.Options{}), new(traffic))
				client.dial = func(context.Context, string, string) (net.Conn, error) { return lingering{near}, nil }
				s := newServer(o, Deps{}, client).(*httpServer)
				defer s.close()

				long := tag.Series{Tag: &tag.Info{}, Samples: []tag.Sample{{Value: tag.String(strings.Repeat("x", 200_000))}}}
				a := s.prepare(&batch{series: []tag.Series{long}})(t.Context())
				if reused := s.body.spare != nil; a.verdict != accepted || reused != readsBody {
					t.Errorf("the answer is %q, and the body is reused: %v", a, reused)
				}
			})
		})
	}
}
