package uplink

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"pollard/internal/clock"
)

func TestDiagnosisNamesTheStepAndNoSecret(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		switch {
		case r.URL.Path == "/locked" && password != "right":
			http.Error(w, fmt.Sprintf("bad %s at %s\x1b[2J", r.Header.Get("Authorization")+password, r.URL), http.StatusUnauthorized)
		case r.URL.Path == "/moved":
			http.Redirect(w, r, "/new?"+r.URL.RawQuery, http.StatusFound)
		case r.URL.Path == "/missing":
			http.NotFound(w, r)
		case r.URL.Path == "/picky" && r.Method == http.MethodPost:
			http.Error(w, "no samples", http.StatusBadRequest)
		case r.URL.Path == "/late":
			w.Header().Set("Date", time.Now().Add(-time.Hour-time.Minute/2).UTC().Format(http.TimeFormat))
		}
	}))
	defer server.Close()
	gone := httptest.NewServer(nil)
	gone.Close()
	for _, c := range []struct {
		options Options
		want    string
	}{
		{Options{URL: server.URL + "/locked", Username: "me", Password: "right"}, ""},
		{Options{URL: strings.Replace(server.URL, "//", "//me:right@", 1) + "/locked"}, ""},
		{Options{URL: server.URL + "/picky"}, ""},
		{Options{URL: gone.URL + "/in?key=s3cret"}, "connection: cannot connect (connection refused)"},
		{Options{URL: strings.Replace(server.URL, "http", "https", 1)}, "tls: the server does not speak TLS"},
		{Options{URL: server.URL + "/locked?key=s3cret2", Token: "s3cret"},
			`credentials: the server answers 401 Unauthorized (check token): bad Bearer *** at /locked?***\x1b[2J`},
		{Options{URL: server.URL + "/locked", Username: "me", Password: "s3cret"},
			`credentials: the server answers 401 Unauthorized (check username and password): bad Basic ****** at /locked\x1b[2J`},
		{Options{URL: server.URL + "/moved?key=s3cret"}, "server: the server answers 302 Found (check url): it points to /new"},
		{Options{URL: server.URL + "/missing"}, "server: the server answers 404 Not Found (check url): 404 page not found"},
		{Options{URL: server.URL, HealthURL: server.URL + "/missing"}, "server: health_url answers 404 Not Found: 404 page not found"},
		{Options{URL: server.URL + "/late"}, "clock: the gateway is 1h ahead of the server"},
	} {
		if got := failure(t, c.options, clock.New(clock.Options{})); got != c.want {
			t.Errorf("%s:\n got %q\nwant %q", c.options.URL, got, c.want)
		}
	}
}

func TestOnlyAPageIsTakenForAPortal(t *testing.T) {
	for _, c := range []struct {
		kind, body string
		page       bool
	}{
		{"text/html", "<!doctype html><html>Sign in</html>", true},
		{"", "\xef\xbb\xbf\n <HTML><body>", true},
		{"text/html; charset=utf-8", `<meta http-equiv="refresh" content="0">`, true},
		{"text/html", "OK", false},
		{"text/html", "", false},
		{"text/html", `{"note":"a < b"}`, false},
		{"application/xml", `<?xml version="1.0"?><ok/>`, false},
	} {
		if got := (reply{header: http.Header{"Content-Type": {c.kind}}, body: []byte(c.body)}).isPage(); got != c.page {
			t.Errorf("%s %q: page is %t", c.kind, c.body, got)
		}
	}
}
