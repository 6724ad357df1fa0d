package console

import (
	"mime"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"lampgate/internal/console/api"
)

// policy lets the page use its own files and nothing else. With no trusted type
// allowed, the browser also refuses any attempt to parse a string as markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// ServeHTTP refuses what another site's page could have caused, and serves the rest.
func (c *Console) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Security-Policy", policy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Referrer-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")

	switch {
	case !c.answersTo(hostName(r.Host)):
		api.Fail(w, http.StatusMisdirectedRequest,
			"this console does not answer to the name %.80q: use its IP address, or add the name to console.hosts", hostName(r.Host))
	case fromAnotherSite(r):
		api.Fail(w, http.StatusForbidden, "the request comes from another site's page")
	case r.Method == http.MethodPost && !isJSON(r):
		// No form can send this type, whatever the age of the browser.
		api.Fail(w, http.StatusUnsupportedMediaType, "expected the header Content-Type: application/json")
	default:
		c.routes.ServeHTTP(w, r)
	}
}

func hostName(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(host, "[]"), "."))
}

// answersTo keeps out a page whose own name has been rebound to this machine's
// address, which the browser takes for the same origin. An IP address cannot be rebound.
func (c *Console) answersTo(name string) bool {
	if _, err := netip.ParseAddr(name); err == nil || name == "localhost" || slices.Contains(c.cfg.Hosts, name) {
		return true
	}
	if c.cfg.TLS != nil {
		for _, own := range c.cfg.TLS.Certificates {
			if own.Leaf != nil && own.Leaf.VerifyHostname(name) == nil {
				return true
			}
		}
	}
	return false
}

// fromAnotherSite is stricter than [http.CrossOriginProtection], which lets every
// GET through: one could take up a stream of frames, or spend attempts at the password.
func fromAnotherSite(r *http.Request) bool {
	if r.Method == http.MethodGet && r.URL.Path == "/" {
		return false // a link to the console
	}
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	// Browsers send no Sec-Fetch-Site over plain HTTP, except to loopback.
	origin := r.Header.Get("Origin")
	_, host, _ := strings.Cut(origin, "://")
	return origin != "" && !strings.EqualFold(host, r.Host)
}

func isJSON(r *http.Request) bool {
	kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return kind == "application/json"
}
