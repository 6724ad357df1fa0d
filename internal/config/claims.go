package config

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"lampgate/internal/allow"
	"lampgate/internal/tomlfile"
)

var windowsPort = regexp.MustCompile(`(?i)^(\\\\\.\\)?(COM\d+)$`)

// serial reads the path of a serial port and claims it. The port need not be plugged in.
func (r *reader) serial(v tomlfile.Value) string {
	text, _ := v.Text()
	path, ok := v.Path()
	if !ok {
		return ""
	}
	port := realPath(path)
	if m := windowsPort.FindStringSubmatch(text); m != nil {
		path, port = text, strings.ToUpper(m[2])
	}
	if line, taken := r.ports[port]; taken {
		v.Faultf("the port %s is already used on line %d", port, line)
	} else {
		r.ports[port] = v.Line()
	}
	return path
}

// realPath follows symbolic links, even to a port that is unplugged.
func realPath(path string) string {
	for range 16 {
		if dir, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
			path = filepath.Join(dir, filepath.Base(path))
		}
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(filepath.Dir(path), target)
		}
		path = filepath.Clean(target)
	}
	return path
}

type listener struct {
	addr netip.AddrPort
	line int
}

// overlaps reports whether the system would refuse to listen on both. Port 0 is any free port.
func (l listener) overlaps(other netip.AddrPort) bool {
	a, b := l.addr.Addr(), other.Addr()
	return other.Port() != 0 && other.Port() == l.addr.Port() && (a == b || a.IsUnspecified() || b.IsUnspecified())
}

// listen reads the table's key "listen", or takes def, and claims the address.
// It returns "" if there is no address.
func (r *reader) listen(t *tomlfile.Table, def string) string {
	v := t.Value("listen")
	addr, ok := tomlfile.As(v, parseListen)
	if !v.Exists() && def != "" {
		addr, ok = netip.MustParseAddrPort(def), true
	}
	if !ok {
		return ""
	}
	for _, l := range r.listeners {
		if l.overlaps(addr) {
			v.Faultf("port %d is already used on line %d", addr.Port(), l.line)
			return addr.String()
		}
	}
	r.listeners = append(r.listeners, listener{addr, v.Line()})
	return addr.String()
}

func parseListen(text string) (netip.AddrPort, error) {
	if port, ok := strings.CutPrefix(strings.ToLower(text), "localhost:"); ok {
		text = "127.0.0.1:" + port
	} else if strings.HasPrefix(text, ":") {
		text = "0.0.0.0" + text
	}
	addr, err := netip.ParseAddrPort(text)
	if err != nil {
		return addr, errors.New(`expected an IP address and a port, such as "127.0.0.1:7100", or "0.0.0.0:7100" for every interface`)
	}
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()), nil
}

// exposed reports whether other machines can reach an address that [reader.listen] returned.
func exposed(listen string) bool {
	addr, err := netip.ParseAddrPort(listen)
	return err == nil && !addr.Addr().IsLoopback()
}

// allow reads the table's key "allow", which is required unless listen is loopback.
func (r *reader) allow(t *tomlfile.Table, listen string) allow.List {
	var list allow.List
	entries := t.List("allow")
	for _, v := range entries {
		if prefix, ok := tomlfile.As(v, allow.ParsePrefix); ok {
			list = append(list, prefix)
		}
	}
	if len(entries) == 0 && exposed(listen) {
		t.Faultf("allow", `required, because %s can be reached from other machines; list who may connect, such as ["192.168.1.20", "10.0.0.0/24"]`, listen)
	}
	return list
}

// hostPort reads an address to dial, such as "192.168.1.30:502". It returns "" if there is none.
func (r *reader) hostPort(v tomlfile.Value) string {
	addr, _ := tomlfile.As(v, func(text string) (string, error) {
		host, port, err := net.SplitHostPort(text)
		if err != nil || !isHost(host) || !isPort(port) {
			return "", errors.New(`expected a host and a port, such as "192.168.1.30:502"`)
		}
		return text, nil
	})
	return addr
}

var hostName = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*\.?$`)

func isHost(host string) bool {
	_, err := netip.ParseAddr(host)
	return err == nil || hostName.MatchString(host)
}

func isPort(port string) bool {
	n, err := strconv.ParseUint(port, 10, 16)
	return err == nil && n > 0
}
