package server

import (
	"fmt"
	"maps"
	"net/netip"
	"sync"
	"time"

	"pollard/internal/events"
)

const (
	// A peer may fail freeFailures times in a row, and then once a failureCost.
	freeFailures = 5
	failureCost  = 10 * time.Second
	// alertQuiet is how long the alert outlasts the last failure.
	alertQuiet = 15 * time.Minute
	// loginLife is the silence after which a peer's next request is a new login.
	loginLife = time.Hour
	maxPeers  = 256

	codeLogin       events.Code = "web-login"
	codeLoginFailed events.Code = "web-login-failed"
	codeGuessing    events.Code = "web-guessing"
)

// secretKind says which secret a request gave.
type secretKind string

const (
	noSecret   secretKind = ""
	byPassword secretKind = "password"
	byToken    secretKind = "token"
)

// identity is who a request claims to be. Only the secret is verified.
type identity struct {
	name   string
	secret secretKind
}

// logins records who comes in, and slows down those who guess.
type logins struct {
	events *events.Log

	mu     sync.Mutex
	debts  map[netip.Prefix]time.Time // when each network's failures are paid off
	active map[login]time.Time        // when each was last heard of
	calm   *time.Timer                // ends the alert; nil until there was one
}

type login struct {
	peer netip.Addr
	identity
}

func newLogins(log *events.Log) *logins {
	return &logins{events: log, debts: map[netip.Prefix]time.Time{}, active: map[login]time.Time{}}
}

// attempt notes a request that gave credentials, right or wrong. A positive
// result is how long the peer must wait, and then it must not learn which they were.
func (l *logins) attempt(peer netip.Addr, who identity) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	account := l.accountLocked(peer, now)
	debt := max(l.debts[account].Sub(now), 0)
	const credit = (freeFailures - 1) * failureCost
	switch {
	case debt > credit:
		return debt - credit
	case who.secret != noSecret:
		l.welcomeLocked(login{peer, who}, now)
		return 0
	}
	l.debts[account] = now.Add(debt + failureCost)
	l.events.Add(events.Event{Topic: events.Security, Level: events.Warning, Code: codeLoginFailed,
		Message: fmt.Sprintf("a web login from %s failed: wrong password or token", peer)})
	if debt+failureCost > credit {
		l.alarmLocked(peer)
	}
	return 0
}

// accountLocked returns whom a peer's failures are charged to: its address, or
// in IPv6 its network. When the table is full, all newcomers share one account.
func (l *logins) accountLocked(peer netip.Addr, now time.Time) netip.Prefix {
	account, _ := peer.Prefix(min(peer.BitLen(), 64))
	if _, known := l.debts[account]; known || len(l.debts) < maxPeers {
		return account
	}
	maps.DeleteFunc(l.debts, func(_ netip.Prefix, paid time.Time) bool { return paid.Before(now) })
	if len(l.debts) < maxPeers {
		return account
	}
	return netip.Prefix{}
}

func (l *logins) welcomeLocked(who login, now time.Time) {
	who.name = fmt.Sprintf("%.40s", who.name)
	if last, known := l.active[who]; !known || now.Sub(last) > loginLife {
		user := who.peer.String()
		if who.name != "" {
			user = who.name + "@" + user
		}
		l.events.Add(events.Event{Topic: events.Security, Code: codeLogin, User: user,
			Message: "web login with the " + string(who.secret)})
		if len(l.active) >= maxPeers {
			clear(l.active) // at worst, a login is recorded twice
		}
	}
	l.active[who] = now
}

func (l *logins) alarmLocked(peer netip.Addr) {
	l.events.Raise(events.Alert{Topic: events.Security, Code: codeGuessing,
		Message: fmt.Sprintf("web logins from %s keep failing, and are being slowed down", peer),
		Next:    "if that is a client of yours, correct its password or token; if not, close the port to it"})
	if l.calm != nil {
		l.calm.Stop()
	}
	l.calm = time.AfterFunc(alertQuiet, func() { l.events.Clear(codeGuessing, "", "web logins have stopped failing") })
}

// close ends the alert along with the listener that it was about.
func (l *logins) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.calm != nil {
		l.calm.Stop()
	}
	l.events.Clear(codeGuessing, "", "")
}
