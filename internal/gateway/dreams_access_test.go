package gateway

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

func TestDreamsAdmitsOnlyListedAddresses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startSolar(t, "allow = ['192.0.2.1']"+solarSite) // the line in memory comes from loopback
		if _, err := r.connect(nil).Poll(t.Context(), 4, 0); err == nil || r.Dreams().Status().Link.Connections != 0 {
			t.Errorf("an unlisted master was served: %v", err)
		}
	})
}

// selfSigned writes NAME.crt and NAME.key into dir.
func selfSigned(t *testing.T, dir, name string) tls.Certificate {
	t.Helper()
	public, private, _ := ed25519.GenerateKey(rand.Reader)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Date(2099, 1, 1, 0, 0, 0, 0, time.UTC)}
	template.Subject.CommonName = name
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	path := filepath.Join(dir, name)
	for suffix, block := range map[string]*pem.Block{".crt": {Type: "CERTIFICATE", Bytes: cert}, ".key": {Type: "PRIVATE KEY", Bytes: key}} {
		if err := os.WriteFile(path+suffix, pem.EncodeToMemory(block), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	pair, err := tls.LoadX509KeyPair(path+".crt", path+".key")
	if err != nil {
		t.Fatal(err)
	}
	return pair
}

func TestDreamsOverTLSKeepsItsMasterAgainstStrangers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		cab, utility, stranger := selfSigned(t, dir, "cab"), selfSigned(t, dir, "utility"), selfSigned(t, dir, "stranger")
		r := startSolar(t, fmt.Sprintf("cert_file = '%s'\nkey_file = '%s'\nca_file = '%s'",
			filepath.Join(dir, "cab.crt"), filepath.Join(dir, "cab.key"), filepath.Join(dir, "utility.crt"))+solarSite)
		as := func(own tls.Certificate) *tls.Config {
			roots := x509.NewCertPool()
			roots.AddCert(cab.Leaf)
			return &tls.Config{ServerName: "cab", RootCAs: roots, GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
				return &own, nil
			}}
		}
		m := r.connect(as(utility))
		if _, err := m.Startup(t.Context(), 4); err != nil {
			t.Fatal(err)
		}
		for name, secure := range map[string]*tls.Config{"plain TCP": nil, "no certificate": as(tls.Certificate{}), "another certificate": as(stranger)} {
			if _, err := r.connect(secure).Poll(t.Context(), 4, 0); err == nil {
				t.Errorf("a master with %s was served", name)
			}
		}
		if _, err := m.Poll(t.Context(), 4, 0); err != nil {
			t.Errorf("the real master lost its connection: %v", err)
		}
		if !r.cfg.SameLinks(r.parse(r.wiring)) {
			t.Error("a reload of the same file would drop the connection")
		}
	})
}
