package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"pollard/internal/sim/simtest"
	"pollard/internal/tag"
	"pollard/internal/test/testenv"
)

func dialModbus(tb testing.TB, address string) (conn net.Conn) {
	tb.Helper()
	until(tb, "the server to listen", func() bool {
		conn, _ = net.Dial("tcp", address)
		return conn != nil
	})
	tb.Cleanup(func() { conn.Close() })
	return conn
}

// readRegister returns holding:0 of a unit in hex, or "" if there is no such reply.
func readRegister(conn net.Conn, unit byte) string {
	_ = conn.SetDeadline(time.Now().Add(patience))
	_, _ = conn.Write([]byte{0, 1, 0, 0, 0, 6, unit, 3, 0, 0, 0, 1})
	reply := make([]byte, 11)
	if n, _ := conn.Read(reply); n < len(reply) {
		return ""
	}
	return fmt.Sprintf("%X", reply[9:])
}

func TestAModbusServerThroughReloads(t *testing.T) {
	t.Parallel()
	s, address, devices := newSite(t), testenv.FreeAddress(t), plc("plc", simtest.Host(t, constant(21)))
	holder, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer holder.Close()
	server := fmt.Sprintf(`[devices.site]
tags.double = { formula = "plc.x * 2", unit = "kW", description = "=twice, roughly" }
[servers.scada]
listen = %q
proxy = { 3 = "plc" }
registers."holding:0" = { tag = "site.double", type = "u16", scale = 0.5, when_bad = 0xFFFF }
registers."input:4.8-15" = { tag = "plc.x" }
`, address)
	s.configure(devices + server)
	const rows = `scada,1,holding,0,400001,1,,,site.double,u16,ABCD,0.5,0,R,,,0xffff,kW,,"'=twice, roughly"
scada,1,input,4,300005,1,8,8,plc.x,u16,ABCD,1,0,R,,,exception 11,,,`
	if got := s.must("check", "--map"); !strings.HasSuffix(got, ",description\n"+rows+"\n") {
		t.Errorf("the map is\n%s", got)
	}
	s.start()
	s.live("site.double", tag.Good, "42")
	until(t, "the alert", func() bool { return strings.Contains(s.alert("server-unavailable"), "in use") })
	holder.Close()
	client := dialModbus(t, address)
	if own, proxied := readRegister(client, 1), readRegister(client, 3); own != "0054" || proxied != "0015" {
		t.Errorf("the map has %q, and the device %q", own, proxied)
	}
	if got := s.must("status"); !strings.Contains(got, client.LocalAddr().String()) || strings.Contains(got, "cannot serve") {
		t.Errorf("the status is\n%s", got)
	}

	s.configure(strings.Replace(devices, "5s", "6s", 1) + server)
	s.must("reload")
	if readRegister(client, 3) != "0015" {
		t.Error("a change to a device disconnected the client")
	}
	s.configure(devices + server + `allow = ["192.0.2.0/24"]`)
	s.must("reload")
	if readRegister(client, 3) != "" || readRegister(dialModbus(t, address), 3) != "" {
		t.Error("a client that is not allowed was served")
	}
	s.configure(devices)
	s.must("reload")
	if conn, err := net.Dial("tcp", address); err == nil {
		conn.Close()
		t.Error("the server still listens")
	}
}

// writerTo returns a function that posts a write to a web server, and checks the answer.
func writerTo(t *testing.T, address string) func(token, body string, status int, answer string) {
	return func(token, body string, status int, answer string) {
		t.Helper()
		dialModbus(t, address).Close()
		request, _ := http.NewRequest(http.MethodPost, "http://"+address+"/api/v1/write", strings.NewReader(body))
		request.Header.Set("Authorization", "Bearer "+token)
		request.Close = true
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		if got, _ := io.ReadAll(response.Body); response.StatusCode != status || !strings.Contains(string(got), answer) {
			t.Errorf("%s with %s was answered %d %s", body, token, response.StatusCode, got)
		}
	}
}

func TestAWriteOverHTTPAndItsFallbackAfterAPowerCut(t *testing.T) {
	t.Parallel()
	s, address := newSite(t), testenv.FreeAddress(t)
	c := newCard(s, "24M")
	s.configure(fmt.Sprintf(`min_free = "1MB"
[devices.plc]
host = %q
timeout = "5s"
allow_writes = true
tags.x = { address = "holding:0", range = [0, 100], writable = true, fallback = { value = 90, after = "2s" } }
[web]
listen = %q
token = "for-reading"
write_token = "for-writing"`, simtest.Host(t, constant(21)), address))
	s.write(strings.Replace(s.read(), `commit_interval = "200ms"`, `commit_interval = "1m"`, 1))
	post := writerTo(t, address)
	const good, confirmed = `{"id":"a","tag":"plc.x","value":30}`, `{"id":"a","tag":"plc.x","ok":true,"outcome":"confirmed","value":30}`
	s.start()
	post("wrong", `{"tag":"plc.x","value":1}`, 401, "")
	post("for-reading", `{"tag":"plc.x","value":2}`, 403, "write_token")
	post("for-writing", `{"tag":"plc.x","value":101}`, 400, "bad-value")
	post("for-writing", good, 200, confirmed)
	c.cutPower(s)
	s.start()
	until(t, "the write's event", func() bool { return strings.Contains(s.must("events"), "write of 30 to plc.x from HTTP: confirmed") })
	post("for-writing", good, 200, confirmed)
	s.live("plc.x", tag.Good, "90")
	until(t, "a count of the write and its fallback", func() bool { return s.status().Writes[0].Total == 2 })
}
