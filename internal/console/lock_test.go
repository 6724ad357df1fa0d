package console

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestEverythingOfTheCabinetNeedsThePassword(t *testing.T) {
	r := newLockedRig(t)
	for _, route := range []string{
		"GET /api/status", "GET /api/devices", "GET /api/devices/pole-1", "GET /api/tonight", "GET /api/power", "GET /api/dreams",
		"GET /api/frames", "GET /metrics", "GET /session", setRoute, "POST /api/blink/group/all", "POST /api/blink/pole-1",
	} {
		wantStatus(t, route, r.do(route, setPayload), 401)
		wantStatus(t, route+" with a made-up cookie", r.do(route, setPayload, "Cookie", "lampgate8080=AAAAAAAAAAAAAAAAAAAAAAAAAA"), 401)
	}
	if got := r.gateway.commands(); len(got) > 0 {
		t.Errorf("commands got through: %q", got)
	}
	wantStatus(t, "the page", r.do("GET /", ""), 200)
	wantStatus(t, "a session", r.do(setRoute, setPayload, "Cookie", r.session(t)), 200)
	wantStatus(t, "a scrape", r.do("GET /metrics", "", "Password", password), 200)
	wantStatus(t, "a wrong scrape after it", r.do("GET /metrics", "", "Password", password+" "), 401)
	wantStatus(t, "the hash as the password", r.signIn(r.cfg.PasswordHash), 401)
	wantStatus(t, "no password", r.signIn(""), 401)
	wantStatus(t, "no JSON", r.do("POST /session", "password=x"), 400)
}

func TestNoSecretIsLogged(t *testing.T) {
	r := newLockedRig(t)
	r.signIn("a near miss")
	_, token, _ := strings.Cut(r.session(t), "=")
	log := r.log.String()
	for _, secret := range []string{"near miss", "horse", r.cfg.PasswordHash, token} {
		if strings.Contains(log, secret) {
			t.Errorf("the log has %q:\n%s", secret, log)
		}
	}
	if !strings.Contains(log, `"wrong console password" client=127.0.0.1`) || !strings.Contains(log, `"signed in to the console" client=127.0.0.1`) {
		t.Errorf("the log lacks the attempts:\n%s", log)
	}
}

func TestTheCookieIsKeptFromScriptsAndOtherSites(t *testing.T) {
	cookie, err := http.ParseSetCookie(newLockedRig(t).signIn(password).Header().Get("Set-Cookie"))
	if err != nil || !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode {
		t.Errorf("got %v, %v", cookie, err)
	}
}

func TestASessionEndsWithItsStreams(t *testing.T) {
	for name, end := range map[string]func(*testing.T, *rig, string){
		"on signing out":     func(_ *testing.T, r *rig, cookie string) { r.do("DELETE /session", "", "Cookie", cookie) },
		"after twelve hours": func(*testing.T, *rig, string) { time.Sleep(time.Second) },
		"when there are too many": func(t *testing.T, r *rig, _ string) {
			for range maxSessions {
				r.session(t)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newLockedRig(t)
				cookie := r.session(t)
				streamed := make(chan *httptest.ResponseRecorder, 1)
				go func() { streamed <- r.do("GET /api/frames", "", "Cookie", cookie) }()
				time.Sleep(12*time.Hour - time.Second)
				wantStatus(t, "before", r.do("GET /api/status", "", "Cookie", cookie), 200)
				if len(streamed) != 0 {
					t.Fatal("the stream ended early")
				}
				end(t, r, cookie)
				synctest.Wait()
				wantStatus(t, "after", r.do("GET /api/status", "", "Cookie", cookie), 401)
				if len(streamed) != 1 {
					t.Error("the stream goes on")
				}
			})
		})
	}
}

func TestWrongPasswordsCostEverLongerWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newLockedRig(t)
		cookie := r.session(t)
		for range 2 { // both ways in share the count
			wantStatus(t, "a form", r.signIn("wrong"), 401)
			wantStatus(t, "basic authentication", r.do("GET /metrics", "", "Password", "wrong"), 401)
		}
		for _, seconds := range []int{30, 60, 120, 240, 480, 900, 900} {
			if got := r.signIn("wrong").Header().Get("Retry-After"); got != fmt.Sprint(seconds) {
				t.Errorf("told to wait %q s, want %d", got, seconds)
			}
			time.Sleep(time.Duration(seconds-1) * time.Second)
			wantStatus(t, "the right one, too soon", r.signIn(password), 429)
			wantStatus(t, "the right one, from elsewhere", r.signIn(password, "From", "127.0.0.2:1"), 204)
			wantStatus(t, "an open session", r.do("GET /api/status", "", "Cookie", cookie), 200)
			time.Sleep(time.Second)
		}
		wantStatus(t, "the right one", r.signIn(password), 204)
		wantStatus(t, "a slip after it", r.signIn("wrong"), 401)
	})
}

func TestGuessesAtOnceDoNotOutrunTheCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newLockedRig(t)
		var guessers sync.WaitGroup
		for i := range 40 { // from one IPv6 network
			guessers.Go(func() { r.signIn("wrong", "From", fmt.Sprintf("[2001:db8::%x]:1", i)) })
		}
		guessers.Wait()
		if tried := strings.Count(r.log.String(), "wrong console password"); tried != 5 {
			t.Errorf("%d guesses were tried, want 5", tried)
		}
	})
}

func TestChangingAddressDoesNotHelpOrShutOutTheInstaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newLockedRig(t)
		r.session(t)
		time.Sleep(time.Hour)
		for i := range 100 {
			r.signIn("wrong", "From", fmt.Sprintf("127.0.1.%d:1", i))
		}
		if tried := strings.Count(r.log.String(), "wrong console password"); tried != 20 {
			t.Errorf("%d guesses were tried, want 20", tried)
		}
		wantStatus(t, "a stranger's lucky guess", r.signIn(password, "From", "127.0.2.1:1"), 429)
		wantStatus(t, "the installer", r.signIn(password), 204)
	})
}

func TestAttemptsRememberABoundedNumberOfClients(t *testing.T) {
	a, installer := newAttempts(), clientOf("127.0.0.1:1")
	a.note(installer, true)
	for i := range maxClients + 50 {
		a.note(clientOf(fmt.Sprintf("127.1.%d.%d:1", i/256, i%256)), false)
	}
	if len(a.clients) != maxClients || a.clients[installer] == nil {
		t.Errorf("%d clients, and the installer is %v", len(a.clients), a.clients[installer])
	}
}

func TestAHashFromAnotherProgramIsAccepted(t *testing.T) {
	r := newRig(Config{PasswordHash: "$2y$04$abcdefghijklmnopqrstuuSTswZgo1gPuP2WnohOMz2mTYueKTSwa"}) // from libxcrypt
	wantStatus(t, "right", r.signIn(password), 204)
	wantStatus(t, "wrong", r.signIn(password+"!"), 401)
}
