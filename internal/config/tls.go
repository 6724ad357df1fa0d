package config

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io/fs"
	"strings"
	"time"

	"lampgate/internal/textfile"
	"lampgate/internal/tomlfile"
)

// maxSideFile bounds a file of certificates, a key or a password, in bytes.
const maxSideFile = 1 << 20

// sideFile returns the text of the file that v names.
func (r *reader) sideFile(v tomlfile.Value, limit int) (string, bool) {
	path, ok := v.Path()
	if !ok {
		return "", false
	}
	text, err := textfile.Read(path, limit)
	var pathErr *fs.PathError
	switch {
	case err == nil:
	case strings.Contains(path, "-----BEGIN"):
		v.Faultf("expected the path of a file, not its contents")
	case errors.As(err, &pathErr):
		v.Faultf("cannot read %s: %v", path, pathErr.Err)
	default:
		v.Faultf("%v", err)
	}
	return text, err == nil
}

// pemFile returns the text of the file of certificates or keys that v names.
func (r *reader) pemFile(v tomlfile.Value) (string, bool) {
	if path, ok := v.Path(); ok {
		if data, err := textfile.ReadBytes(path, maxSideFile); err == nil && bytes.HasPrefix(data, derStart) {
			v.Faultf("expected PEM, but the file is DER or PKCS #12; convert it with openssl")
			return "", false
		}
	}
	return r.sideFile(v, maxSideFile)
}

// derStart opens an ASN.1 sequence of 256 bytes or more.
var derStart = []byte{0x30, 0x82}

// clientTLS reads ca_file, which replaces the system's authorities, and
// cert_file and key_file. It returns nil if the table has none of them.
func (r *reader) clientTLS(t *tomlfile.Table) *tls.Config {
	roots, own := r.authorities(t), r.keyPair(t)
	if roots == nil && own == nil {
		return nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: roots, Certificates: own}
}

// serverTLS reads cert_file and key_file. It returns nil if the table has neither.
func (r *reader) serverTLS(t *tomlfile.Table) *tls.Config {
	own := r.keyPair(t)
	if own == nil {
		return nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, Certificates: own}
}

// authorities reads ca_file. It returns nil if the table has none.
func (r *reader) authorities(t *tomlfile.Table) *x509.CertPool {
	text, ok := r.pemFile(t.Value("ca_file"))
	if !ok {
		return nil
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM([]byte(text)) {
		t.Faultf("ca_file", "the file holds no certificate; expected PEM, which starts with -----BEGIN CERTIFICATE-----")
	}
	return pool
}

// keyPair does not look at the certificate's dates, since the clock may not be right yet.
func (r *reader) keyPair(t *tomlfile.Table) []tls.Certificate {
	together(t, "cert_file", "key_file")
	cert, haveCert := r.pemFile(t.Value("cert_file"))
	key, haveKey := r.pemFile(t.Value("key_file"))
	if !haveCert || !haveKey {
		return nil
	}
	pair, err := tls.X509KeyPair([]byte(cert), []byte(key))
	switch {
	case err == nil:
		return []tls.Certificate{pair}
	case strings.Contains(key, "ENCRYPTED"):
		t.Faultf("key_file", "the key has a passphrase, which nobody is there to type; remove it with: openssl pkey -in OLD -out NEW")
	default:
		t.Faultf("cert_file", "expected a certificate and its key, both in PEM: %s", strings.TrimPrefix(err.Error(), "tls: "))
	}
	return nil
}

// certificate prints whose certificate c presents, if any, and until when.
func (p *printer) certificate(c *tls.Config) {
	if c == nil {
		return
	}
	for _, own := range c.Certificates {
		p.field("certificate", "%q, valid until %s", own.Leaf.Subject, own.Leaf.NotAfter.Format(time.DateOnly))
	}
}
