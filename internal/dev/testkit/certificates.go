package testkit

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Certificates are a new authority and one certificate that it signed, good for
// both ends of a loopback connection.
type Certificates struct {
	CAFile, CertFile, KeyFile string
	// Config presents the certificate and trusts the authority, on either end.
	Config *tls.Config
}

// Args returns the server options that name the files.
func (c Certificates) Args() []string {
	return []string{"--tls-ca-cert-file", c.CAFile, "--tls-cert-file", c.CertFile, "--tls-key-file", c.KeyFile}
}

// NewCertificates writes Certificates to a temporary directory.
func NewCertificates(t testing.TB) Certificates {
	t.Helper()
	dir := t.TempDir()
	check := func(err error) {
		if err != nil {
			t.Fatalf("make certificates: %v", err)
		}
	}
	save := func(name, kind string, der []byte, err error) string {
		check(err)
		path := filepath.Join(dir, name)
		check(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	template := func(name string) (*x509.Certificate, *ecdsa.PrivateKey) {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		check(err)
		return &x509.Certificate{
			Subject:   pkix.Name{CommonName: name},
			NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		}, key
	}

	var c Certificates
	authority, authorityKey := template("test authority")
	authority.IsCA, authority.BasicConstraintsValid, authority.KeyUsage = true, true, x509.KeyUsageCertSign
	der, err := x509.CreateCertificate(rand.Reader, authority, authority, authorityKey.Public(), authorityKey)
	c.CAFile = save("ca.crt", "CERTIFICATE", der, err)
	authority, err = x509.ParseCertificate(der)
	check(err)

	leaf, key := template("test-node")
	leaf.DNSNames, leaf.IPAddresses = []string{"localhost"}, []net.IP{net.IPv4(127, 0, 0, 1)}
	der, err = x509.CreateCertificate(rand.Reader, leaf, authority, key.Public(), authorityKey)
	c.CertFile = save("node.crt", "CERTIFICATE", der, err)
	der, err = x509.MarshalPKCS8PrivateKey(key)
	c.KeyFile = save("node.key", "PRIVATE KEY", der, err)

	pair, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	check(err)
	pool := x509.NewCertPool()
	pool.AddCert(authority)
	c.Config = &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: pool, ClientCAs: pool, ServerName: "localhost"}
	return c
}
