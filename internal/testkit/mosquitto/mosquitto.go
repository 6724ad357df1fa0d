// Package mosquitto runs the mosquitto broker for a test, on loopback.
package mosquitto

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"lampgate/internal/testkit"
)

// Options set up a Broker. The zero value takes anyone, in plain TCP.
type Options struct {
	Users     map[string]string // with their passwords; if set, nobody else gets in
	ACL       string            // the text of an acl_file
	TLS       bool              // with a client certificate required; see [Broker.TLS]
	WebSocket bool
	// Persist keeps retained messages and sessions when Stop is called.
	Persist bool
	// Extra is added to the configuration.
	Extra string
}

// A Broker is a mosquitto process, which ends with the test.
type Broker struct {
	Addr string      // host:port, the same after a restart
	URL  string      // as a wiring file names it
	TLS  *tls.Config // with the authority and a client certificate, if the listener wants them

	t       testing.TB
	program string
	config  string
	process *os.Process
	exited  chan struct{}
}

// Start returns a broker that is listening. Without the program the test is
// skipped; see [testkit.Need].
func Start(t testing.TB, o Options) *Broker {
	t.Helper()
	b := &Broker{t: t, program: testkit.Need(t, "mosquitto")}
	dir := t.TempDir()
	t.Cleanup(b.Kill)
	var err error
	for range 5 { // another program may take the port between our choosing and using it
		b.configure(dir, o)
		if err = b.launch(); err == nil {
			return b
		}
	}
	t.Fatal(err)
	return nil
}

func (b *Broker) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

func (b *Broker) freePort() int {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	b.must(err)
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port
}

func (b *Broker) configure(dir string, o Options) {
	port := b.freePort()
	b.Addr = fmt.Sprint("127.0.0.1:", port)
	me, err := user.Current() // or root would become a user who cannot read dir
	b.must(err)
	write := func(name, text string) string {
		path := filepath.Join(dir, name)
		b.must(os.WriteFile(path, []byte(text), 0o600))
		return path
	}

	lines := []string{"user " + me.Username, "log_dest stderr", "set_tcp_nodelay true", "max_queued_messages 100000"}
	lines = append(lines, fmt.Sprint("allow_anonymous ", o.Users == nil))
	if o.Users != nil {
		path := write("passwords", "")
		for name, password := range o.Users {
			b.must(exec.Command(testkit.Need(b.t, "mosquitto_passwd"), "-b", path, name, password).Run())
		}
		lines = append(lines, "password_file "+path)
	}
	if o.ACL != "" {
		lines = append(lines, "acl_file "+write("acl", o.ACL))
	}
	if o.Persist {
		lines = append(lines, "persistence true", "persistence_location "+dir+string(filepath.Separator))
	}
	if o.WebSocket { // mosquitto 2.0.11 does not start without a plain listener
		lines = append(lines, fmt.Sprint("listener ", b.freePort(), " 127.0.0.1"))
	}
	lines = append(lines, fmt.Sprint("listener ", port, " 127.0.0.1"))
	scheme, secure := "tcp", "ssl"
	if o.WebSocket {
		scheme, secure = "ws", "wss"
		lines = append(lines, "protocol websockets", "socket_domain ipv4")
	}
	if o.TLS {
		ca, cert, key := b.certify()
		scheme = secure
		lines = append(lines, "cafile "+write("ca.pem", ca), "certfile "+write("cert.pem", cert),
			"keyfile "+write("key.pem", key), "require_certificate true")
	}
	b.URL = scheme + "://" + b.Addr
	b.config = write("mosquitto.conf", strings.Join(append(lines, o.Extra, ""), "\n"))
}

// launch returns once this very process says that it runs.
func (b *Broker) launch() error {
	cmd := exec.Command(b.program, "-c", b.config)
	stderr, err := cmd.StderrPipe()
	b.must(err)
	b.must(cmd.Start())
	running, exited := make(chan struct{}), make(chan struct{})
	b.process, b.exited = cmd.Process, exited
	var said []string
	go func() {
		defer close(exited)
		up := false
		for lines := bufio.NewScanner(stderr); lines.Scan(); {
			if up {
				continue
			}
			said = append(said, lines.Text())
			if up = strings.HasSuffix(lines.Text(), " running"); up {
				close(running)
			}
		}
		_ = cmd.Wait() // it is ended by a signal
	}()
	select {
	case <-running:
		return nil
	case <-exited:
	case <-time.After(30 * time.Second):
	}
	b.Kill()
	return fmt.Errorf("mosquitto did not start:\n%s", strings.Join(said, "\n"))
}

// Stop ends the broker in an orderly way.
func (b *Broker) Stop() {
	if b.process != nil && b.process.Signal(os.Interrupt) == nil {
		select {
		case <-b.exited:
		case <-time.After(10 * time.Second):
		}
	}
	b.Kill()
}

// Kill ends the broker as a crash would.
func (b *Broker) Kill() {
	if b.process != nil {
		_ = b.process.Kill() // it may have ended already
		<-b.exited
		b.process = nil
	}
}

// Restart stops the broker if it runs, and starts it on the same port.
func (b *Broker) Restart() {
	b.t.Helper()
	b.Stop()
	b.must(b.launch())
}
