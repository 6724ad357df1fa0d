package console

import (
	"net/netip"
	"time"

	"golang.org/x/time/rate"
)

const (
	freeAttempts = 5 // wrong passwords in a row before a client must wait
	firstPause   = 30 * time.Second
	longestPause = 15 * time.Minute
	forgetAfter  = 24 * time.Hour
	maxClients   = 1024

	// All the addresses that never gave the right password share these, so that
	// changing address does not help a guesser.
	strangersBurst = 20
	strangersEvery = 10 * time.Second
)

// attempts limits guesses at the password. It is not safe for concurrent use.
type attempts struct {
	clients   map[netip.Prefix]*record
	strangers *rate.Limiter
}

type record struct {
	wrong int // in a row
	last  time.Time
	known bool // it has given the right password, so strangers cannot shut it out
}

func newAttempts() *attempts {
	return &attempts{map[netip.Prefix]*record{}, rate.NewLimiter(rate.Every(strangersEvery), strangersBurst)}
}

// clientOf counts an IPv6 network as one client, since one host has all of it to choose from.
func clientOf(remote string) netip.Prefix {
	peer, _ := netip.ParseAddrPort(remote) // those that have no address are one client
	address := peer.Addr().Unmap()
	client, _ := address.Prefix(min(address.BitLen(), 64))
	return client
}

// admit returns how long a client must wait, or 0 if it may try now.
func (a *attempts) admit(client netip.Prefix) time.Duration {
	r := a.clients[client]
	if r != nil && r.pause() > time.Since(r.last) {
		return r.pause() - time.Since(r.last)
	}
	if (r == nil || !r.known) && !a.strangers.Allow() {
		return strangersEvery
	}
	return 0
}

// note records an attempt, and returns how long the client must now wait.
func (a *attempts) note(client netip.Prefix, right bool) time.Duration {
	r := a.clients[client]
	if r == nil || time.Since(r.last) > forgetAfter {
		if r == nil && len(a.clients) == maxClients {
			a.evict()
		}
		r = new(record)
		a.clients[client] = r
	}
	r.last = time.Now()
	if right {
		r.wrong, r.known = 0, true
	} else {
		r.wrong++
	}
	return r.pause()
}

func (r *record) pause() time.Duration {
	if r.wrong < freeAttempts {
		return 0
	}
	return min(firstPause<<min(r.wrong-freeAttempts, 10), longestPause)
}

// evict forgets the client that has been quiet longest, and a stranger if there is one.
func (a *attempts) evict() {
	var oldest *record
	var key netip.Prefix
	for client, r := range a.clients {
		if oldest == nil || (oldest.known && !r.known) || (oldest.known == r.known && r.last.Before(oldest.last)) {
			oldest, key = r, client
		}
	}
	delete(a.clients, key)
}
