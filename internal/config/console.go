package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/crypto/bcrypt"

	"lampgate/internal/tomlfile"
)

// Console is the section [console].
type Console struct {
	Listen       string
	PasswordHash Secret      // bcrypt; always set unless Listen is loopback
	TLS          *tls.Config // nil for plain HTTP
	Hosts        []string    // further host names that the console answers to, in lower case
}

func (r *reader) readConsole() {
	t := r.root.Table("console")
	if !t.Exists() {
		return
	}
	c := &Console{Listen: r.listen(t, "127.0.0.1:8080"), TLS: r.serverTLS(t)}
	c.PasswordHash, _ = tomlfile.As(t.Value("password_hash"), parseHash)
	if exposed(c.Listen) && !t.Has("password_hash") {
		t.Faultf("password_hash", "required, because %s can be reached from other machines; \"lampgate password\" makes one", c.Listen)
	}
	for _, v := range t.List("hosts") {
		if host, ok := tomlfile.As(v, parseHost); ok {
			c.Hosts = append(c.Hosts, host)
		}
	}
	r.cfg.Console = c
}

// bcryptShape catches a hash that was cut short in pasting, which bcrypt.Cost lets pass.
var bcryptShape = regexp.MustCompile(`^\$2[abxy]\$\d\d\$[./A-Za-z0-9]{53}$`)

func parseHash(text string) (Secret, error) {
	if _, err := bcrypt.Cost([]byte(text)); err != nil || !bcryptShape.MatchString(text) {
		return Secret{}, errors.New(`expected a bcrypt hash, which starts with "$2" and has 60 characters, not the password itself; "lampgate password" makes one`)
	}
	return NewSecret(text), nil
}

func parseHost(host string) (string, error) {
	if !isHost(host) {
		return "", errors.New(`expected a host name such as "cab-017.example.org", with no http:// and no port`)
	}
	return strings.ToLower(strings.TrimSuffix(host, ".")), nil
}

func (c *Console) describe(p *printer) {
	if c == nil {
		return
	}
	scheme := "http"
	if c.TLS != nil {
		scheme = "https"
	}
	p.section("Console")
	p.field("address", "%s://%s/", scheme, c.Listen)
	p.row("password", cmp.Or(c.PasswordHash.String(), "none"))
	p.certificate(c.TLS)
	if len(c.Hosts) > 0 {
		p.row("hosts", strings.Join(c.Hosts, ", "))
	}
}

// Names returns the host names that the console answers to: Hosts, and the one it listens on.
func (c *Console) Names() []string {
	host, _, _ := net.SplitHostPort(c.Listen)
	if name, err := parseHost(host); err == nil {
		return append(slices.Clone(c.Hosts), name)
	}
	return c.Hosts
}
