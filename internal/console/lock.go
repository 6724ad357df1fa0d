package console

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"io"
	"log/slog"
	"math"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"lampgate/internal/console/api"
)

const (
	sessionTime = 12 * time.Hour
	maxSessions = 32 // the oldest gives way
)

type digest = [sha256.Size]byte

// A lock asks for the password: once of a browser, which then has a session, and
// with each request of a program, by basic authentication with any user name.
type lock struct {
	hash string // no password is asked for if it is empty
	log  *slog.Logger

	// checking takes attempts one at a time, so that many at once cannot outrun
	// the count, and bcrypt never has more than one core.
	checking sync.Mutex
	attempts *attempts
	// proven is the password's salted digest once it has been given, since bcrypt
	// is slow on a small ARM core, and Prometheus comes every few seconds.
	proven *digest
	salt   string

	mu       sync.Mutex
	sessions []*session
}

// A session ends with its context, and so does whatever it has asked for.
type session struct {
	token  digest
	ctx    context.Context
	cancel context.CancelFunc
}

func newLock(hash string, log *slog.Logger) *lock {
	return &lock{hash: hash, log: log, attempts: newAttempts(), salt: rand.Text()}
}

// find returns the request's session, or nil.
func (l *lock) find(r *http.Request) *session {
	cookie, err := r.Cookie(cookieName(r))
	if err != nil {
		return nil
	}
	token := sha256.Sum256([]byte(cookie.Value))
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.sessions {
		if s.token == token && s.ctx.Err() == nil {
			return s
		}
	}
	return nil
}

// guard lets through to next those who have the password.
func (l *lock) guard(next http.Handler) http.Handler {
	if l.hash == "" {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s := l.find(r); s != nil {
			ctx, cancel := context.WithCancel(r.Context())
			defer cancel()
			defer context.AfterFunc(s.ctx, cancel)()
			next.ServeHTTP(w, r.WithContext(ctx))
			return
		}
		if r.URL.Path == "/metrics" { // elsewhere a browser would put its own prompt over the page's
			w.Header().Set("WWW-Authenticate", `Basic realm="lampgate", charset="UTF-8"`)
		}
		if _, password, given := r.BasicAuth(); !given {
			api.Fail(w, http.StatusUnauthorized, "the console needs its password")
		} else if l.check(w, r, password) {
			next.ServeHTTP(w, r)
		}
	})
}

// check reports whether password is right, and answers the request if it is not.
func (l *lock) check(w http.ResponseWriter, r *http.Request, password string) bool {
	right, wait := l.try(r.RemoteAddr, password)
	switch {
	case right:
	case wait > 0:
		seconds := int(math.Ceil(wait.Seconds()))
		w.Header().Set("Retry-After", strconv.Itoa(seconds))
		api.Fail(w, http.StatusTooManyRequests, "too many wrong passwords: try again in %d s", seconds)
	default:
		api.Fail(w, http.StatusUnauthorized, "wrong password")
	}
	return right
}

func (l *lock) try(remote string, password string) (right bool, wait time.Duration) {
	l.checking.Lock()
	defer l.checking.Unlock()
	client := clientOf(remote)
	if wait := l.attempts.admit(client); wait > 0 {
		return false, wait
	}
	given := sha256.Sum256([]byte(l.salt + password))
	right = (l.proven != nil && subtle.ConstantTimeCompare(given[:], l.proven[:]) == 1) || matches(l.hash, password)
	wait = l.attempts.note(client, right)
	if right {
		l.proven = &given
	} else {
		l.log.Warn("wrong console password", "client", hostName(remote), "wait", wait)
	}
	return right, wait
}

func (l *lock) signIn(w http.ResponseWriter, r *http.Request) {
	var form struct {
		Password string `json:"password"`
	}
	if json.NewDecoder(io.LimitReader(r.Body, 1<<10)).Decode(&form) != nil {
		api.Fail(w, http.StatusBadRequest, `expected {"password":"…"}`)
		return
	}
	if l.hash != "" {
		if !l.check(w, r, form.Password) {
			return
		}
		setCookie(w, r, l.open(), int(sessionTime.Seconds()))
		l.log.Info("signed in to the console", "client", hostName(r.RemoteAddr))
	}
	w.WriteHeader(http.StatusNoContent)
}

// open starts a session, and returns its token.
func (l *lock) open() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sessions = slices.DeleteFunc(l.sessions, func(s *session) bool { return s.ctx.Err() != nil })
	if len(l.sessions) == maxSessions {
		l.sessions[0].cancel()
		l.sessions = slices.Delete(l.sessions, 0, 1)
	}
	token := rand.Text()
	s := &session{token: sha256.Sum256([]byte(token))}
	s.ctx, s.cancel = context.WithTimeout(context.Background(), sessionTime)
	l.sessions = append(l.sessions, s)
	return token
}

func (l *lock) signOut(w http.ResponseWriter, r *http.Request) {
	if s := l.find(r); s != nil {
		s.cancel()
	}
	setCookie(w, r, "", -1)
	w.WriteHeader(http.StatusNoContent)
}

// describe tells the page whether there is a session to sign out of.
func (l *lock) describe(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(map[string]bool{"signed_in": l.find(r) != nil}) // the client has left
}

// cookieName has the port, because cookies do not: cabinets that are reached
// through ports of one router would sign each other out.
func cookieName(r *http.Request) string {
	_, port, _ := net.SplitHostPort(r.Host)
	return "lampgate" + port
}

func setCookie(w http.ResponseWriter, r *http.Request, token string, seconds int) {
	http.SetCookie(w, &http.Cookie{
		Name: cookieName(r), Value: token, Path: "/", MaxAge: seconds,
		HttpOnly: true, Secure: r.TLS != nil, SameSite: http.SameSiteStrictMode,
	})
}
