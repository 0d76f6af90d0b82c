package server

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"pollard/internal/api"
	"pollard/internal/events"
)

const password, token = "pass word", "t0ken-t0ken"

// door is a guard with nothing behind it. Its requests never leave the process.
type door struct {
	guard
	t   *testing.T
	log *events.Log
}

func newDoor(t *testing.T, options WebOptions) *door {
	log := events.NewLog(func() int64 { return time.Now().UnixMilli() }, io.Discard)
	d := &door{t: t, log: log, guard: guard{
		next:  http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}),
		hosts: options.hosts(nil), password: options.Password, token: options.Token, logins: newLogins(log),
	}}
	t.Cleanup(d.logins.close)
	return d
}

func (d *door) want(status int, r *http.Request) http.Header {
	d.t.Helper()
	recorder := httptest.NewRecorder()
	d.ServeHTTP(recorder, r)
	if recorder.Code != status {
		d.t.Errorf("%s %s%s from %s with %q gave %d, want %d", r.Method, r.Host, r.URL.Path, r.RemoteAddr, r.Header, recorder.Code, status)
	}
	return recorder.Header()
}

func (d *door) recorded(code events.Code) (found []events.Event) {
	all, _, _ := d.log.Since(0)
	for _, e := range all {
		if e.Code == code {
			found = append(found, e)
		}
	}
	return found
}

func knock(peer, authorization string) *http.Request {
	r := httptest.NewRequest(http.MethodGet, "http://localhost/api/v1/values", nil)
	r.RemoteAddr = peer + ":40000"
	r.Header.Set("Authorization", authorization)
	return r
}

func basic(name, secret string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(name+":"+secret))
}

func TestSecrets(t *testing.T) {
	both := WebOptions{Password: password, Token: token}
	for _, c := range []struct {
		options       WebOptions
		authorization string
		status        int
	}{
		{WebOptions{}, "", 200},
		{both, "", 401},
		{both, "Bearer " + token, 200},
		{both, "bearer " + token, 200},
		{both, basic("anna", password), 200},
		{both, basic("", token), 200},
		{both, "Bearer " + password, 401},
		{both, "Bearer " + token[1:], 401},
		{both, basic(password, "x"), 401},
		{both, "Basic !", 401},
		{WebOptions{Password: password}, "Bearer ", 401},
		{WebOptions{Token: token}, basic("anna", ""), 401},
	} {
		newDoor(t, c.options).want(c.status, knock("127.0.0.1", c.authorization))
	}
}

func TestOnlyHealthNeedsNoSecret(t *testing.T) {
	d := newDoor(t, WebOptions{Token: token})
	for path, status := range map[string]int{"/healthz": 200, "/": 401, "/metrics": 401, "/page/main.js": 401, "/healthz/../metrics": 401} {
		header := d.want(status, httptest.NewRequest(http.MethodGet, "http://localhost"+path, nil))
		contains(t, header.Get("Content-Security-Policy"), "default-src 'none'")
	}
}

func TestHostsAndMethods(t *testing.T) {
	d := newDoor(t, WebOptions{Listen: "gw.example:80", Hosts: []string{"Pump.Example"}})
	for host, status := range map[string]int{
		"127.0.0.1:8080": 200, "[::1]:8080": 200, "[::1]": 200, "LOCALHOST.:1": 200, "gw.example": 200, "pump.example:443": 200,
		"other.example": 403, "localhost.other.example": 403, "127.0.0.1.other.example:80": 403,
	} {
		d.want(status, httptest.NewRequest(http.MethodGet, "http://"+host+"/", nil))
	}
	d.want(405, httptest.NewRequest(http.MethodPost, "http://localhost/control/reload", nil))
	d.want(413, httptest.NewRequest(http.MethodGet, "http://localhost/", strings.NewReader("body")))
}

func TestOnlyASubscriptionMayLastForEver(t *testing.T) {
	d := newDoor(t, WebOptions{})
	d.next = http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if _, bounded := r.Context().Deadline(); bounded == (r.URL.Path == api.SubscribePath) {
			t.Errorf("%s: bounded is %v", r.URL.Path, bounded)
		}
	})
	for _, path := range []string{api.HistoryPath, api.SubscribePath} {
		d.want(200, httptest.NewRequest(http.MethodGet, "http://localhost"+path, nil))
	}
}

func TestGuessingIsSlowedAndRaisesAnAlert(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDoor(t, WebOptions{Token: token})
		for range 3 * freeFailures {
			d.want(401, knock("127.0.0.2", "")) // no guess
		}
		for range freeFailures {
			if alerts := d.log.Alerts(); len(alerts) > 0 {
				t.Errorf("too soon: %v", alerts)
			}
			d.want(401, knock("127.0.0.2", "Bearer guess"))
		}
		contains(t, fmt.Sprint(d.log.Alerts()), "security", "127.0.0.2")
		contains(t, d.want(429, knock("127.0.0.2", "Bearer guess")).Get("Retry-After"), "10")
		d.want(429, knock("127.0.0.2", "Bearer "+token))
		d.want(200, knock("127.0.0.3", "Bearer "+token))

		time.Sleep(failureCost)
		d.want(200, knock("127.0.0.2", "Bearer "+token))
		d.want(401, knock("127.0.0.2", "Bearer guess")) // a login forgives nothing
		d.want(429, knock("127.0.0.2", "Bearer guess"))
		if failed := d.recorded(codeLoginFailed); len(failed) != 1 || failed[0].Count != freeFailures+1 || strings.Contains(fmt.Sprint(failed), "guess") {
			t.Errorf("the failures were recorded as %v", failed)
		}

		time.Sleep(alertQuiet + time.Second)
		if alerts := d.log.Alerts(); len(alerts) > 0 {
			t.Errorf("still: %v", alerts)
		}
	})
}

func TestManyAddressesShareALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDoor(t, WebOptions{Token: token})
		for i := range freeFailures {
			d.want(401, knock(fmt.Sprintf("[2001:db8::%d]", i), "Bearer guess"))
		}
		d.want(429, knock("[2001:db8::ffff]", "Bearer guess"))

		for i := range maxPeers - 1 + freeFailures {
			d.want(401, knock(fmt.Sprintf("127.1.%d.%d", i/256, i%256), "Bearer guess"))
		}
		d.want(429, knock("127.2.0.1", "Bearer guess"))
		time.Sleep(freeFailures * failureCost)
		d.want(200, knock("127.2.0.1", "Bearer "+token))
		if size := len(d.logins.penalties); size > maxPeers+1 {
			t.Errorf("%d peers are remembered", size)
		}
	})
}

func TestALoginIsRecordedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newDoor(t, WebOptions{Password: password})
		for range 10 {
			d.want(200, knock("127.0.0.2", basic("anna", password)))
			time.Sleep(loginLife / 2)
		}
		time.Sleep(loginLife)
		d.want(200, knock("127.0.0.2", basic("anna", password)))
		d.want(200, knock("127.0.0.2", basic(password, password)))
		var users []string
		for _, e := range d.recorded(codeLogin) {
			users = append(users, e.User)
		}
		if got := strings.Join(users, " "); got != "anna@127.0.0.2 anna@127.0.0.2 127.0.0.2" {
			t.Errorf("logins: %s", got)
		}
	})
}
