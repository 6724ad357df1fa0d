package mosquitto

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"time"
)

// certify makes an authority with a certificate for each end. It returns the
// broker's files, and sets b.TLS for its clients.
func (b *Broker) certify() (caPEM, certPEM, keyPEM string) {
	ca := b.issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: "authority"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, nil)
	server := b.issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: "broker"}, DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}, &ca)
	client := b.issue(&x509.Certificate{Subject: pkix.Name{CommonName: "client"}}, &ca)
	b.TLS = &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{client}}
	b.TLS.RootCAs.AddCert(ca.Leaf)

	key, err := x509.MarshalPKCS8PrivateKey(server.PrivateKey)
	b.must(err)
	text := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return text("CERTIFICATE", ca.Leaf.Raw), text("CERTIFICATE", server.Leaf.Raw), text("PRIVATE KEY", key)
}

// issue signs a certificate, by itself if there is no issuer.
func (b *Broker) issue(template *x509.Certificate, issuer *tls.Certificate) tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	b.must(err)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	b.must(err)
	leaf, err := x509.ParseCertificate(der)
	b.must(err)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}
