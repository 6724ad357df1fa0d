package config

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"strings"
	"testing"
	"time"
)

// writeKeyPair writes NAME.crt and NAME.key, for a self-signed certificate of the host name.
func writeKeyPair(t *testing.T, dir, name string) {
	t.Helper()
	public, private, err := ed25519.GenerateKey(rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		t.Fatal(err)
	}
	writeFile(t, dir, name+".crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})))
	writeFile(t, dir, name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
}

func TestTLSFilesYieldSettingsThatShakeHands(t *testing.T) {
	dir := t.TempDir()
	writeKeyPair(t, dir, "server")
	writeKeyPair(t, dir, "cab")
	c := mustParse(t, dir, baseWiring+`
[mqtt]
brokers = ["ssl://server"]
ca_file = "server.crt"
cert_file = "cab.crt"
key_file = "cab.key"
[console]
cert_file = "server.crt"
key_file = "server.key"`)
	c.MQTT.TLS.ServerName = "server"
	c.Console.TLS.ClientAuth = tls.RequireAnyClientCert
	c.Console.TLS.SessionTicketsDisabled = true // nobody would read them from the pipe

	near, far := net.Pipe()
	defer near.Close()
	server, done := tls.Server(far, c.Console.TLS), make(chan error, 1)
	go func() { done <- server.Handshake() }()
	if err := tls.Client(near, c.MQTT.TLS).Handshake(); err != nil {
		t.Fatal(err)
	}
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	wantEqual(t, server.ConnectionState().PeerCertificates[0].Subject.CommonName, "cab")
	if out := describe(t, c); !strings.Contains(out, `"CN=cab", valid until`) || !strings.Contains(out, "https://") {
		t.Errorf("the certificates are not described in:\n%s", out)
	}
}

func TestBadTLSFilesAreFaults(t *testing.T) {
	dir := t.TempDir()
	writeKeyPair(t, dir, "a")
	writeKeyPair(t, dir, "b")
	writeFile(t, dir, "locked.key", "-----BEGIN ENCRYPTED PRIVATE KEY-----\nAAAA\n-----END ENCRYPTED PRIVATE KEY-----\n")
	writeFile(t, dir, "a.der", "\x30\x82\x01\x00\xFF")
	for keys, want := range map[string]string{
		"ca_file = 'none' #!":                             "cannot read",
		"ca_file = 'a.key' #!":                            "holds no certificate",
		"ca_file = 'a.der' #!":                            "expected PEM",
		"cert_file = 'a.crt' #!":                          "together with key_file",
		"cert_file = 'a.crt' #!\nkey_file = 'b.key'":      "does not match",
		"cert_file = 'a.crt'\nkey_file = 'locked.key' #!": "passphrase",
	} {
		wantFault(t, dir, baseWiring+"[mqtt]\nbrokers = ['ssl://h']\n"+keys, want)
	}
	wantFault(t, dir, baseWiring+"[mqtt]\nca_file = 'a.crt'\nbrokers = ['tcp://h'] #!", "no broker uses TLS")
}
