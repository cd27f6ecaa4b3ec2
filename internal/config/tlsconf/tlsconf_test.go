package tlsconf

import (
	"crypto/tls"
	"errors"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func configFor(files testkit.Certificates) *config.Config {
	c := config.Default()
	c.TLSPort, c.TLSCertFile, c.TLSKeyFile, c.TLSCACertFile = 1, files.CertFile, files.KeyFile, files.CAFile
	return c
}

func load(t *testing.T, c *config.Config) *Source {
	t.Helper()
	var s Source
	if err := s.Load(c); err != nil {
		t.Fatal(err)
	}
	return &s
}

func handshake(t *testing.T, server, client *tls.Config) error {
	t.Helper()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	accepted := make(chan error)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			err = conn.(*tls.Conn).Handshake()
			conn.Close()
		}
		accepted <- err
	}()
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	return errors.Join(tls.Client(conn, client).Handshake(), <-accepted)
}

func TestWhoIsTrusted(t *testing.T) {
	ours, theirs := testkit.NewCertificates(t), testkit.NewCertificates(t)
	strict, stranger := load(t, configFor(ours)), load(t, configFor(theirs))
	c := configFor(ours)
	c.TLSAuthClients, c.TLSProtocols = "optional", "TLSv1.3"
	c.TLSCACertFile, c.TLSCACertDir = "", filepath.Dir(ours.CAFile)
	lenient := load(t, c)

	anonymous, outdated, forged := ours.Config.Clone(), ours.Config.Clone(), stranger.Client()
	anonymous.Certificates, outdated.MaxVersion, forged.VerifyConnection = nil, tls.VersionTLS12, nil
	for name, c := range map[string]struct {
		server, client *tls.Config
		accepted       bool
	}{
		"nodes of one authority":          {strict.PeerServer(), lenient.Client(), true},
		"server of another authority":     {theirs.Config, strict.Client(), false},
		"client of another authority":     {lenient.Server(), forged, false},
		"no certificate where required":   {strict.Server(), anonymous, false},
		"no certificate where optional":   {lenient.Server(), anonymous, true},
		"no certificate from a peer":      {lenient.PeerServer(), anonymous, false},
		"a version that is not permitted": {lenient.Server(), outdated, false},
		"nothing loaded":                  {ours.Config, new(Source).Client(), false},
	} {
		if err := handshake(t, c.server, c.client); (err == nil) != c.accepted {
			t.Errorf("%s: handshake returned %v", name, err)
		}
	}
}

func TestLoadReplacesCertificatesUnlessItFails(t *testing.T) {
	first, second := testkit.NewCertificates(t), testkit.NewCertificates(t)
	source := load(t, configFor(first))
	server := source.Server()
	for want, spoil := range map[string]func(*config.Config){
		"needs both tls-cert-file and tls-key-file": func(c *config.Config) { c.TLSKeyFile = "" },
		"does not match":           func(c *config.Config) { c.TLSKeyFile = first.KeyFile },
		"holds no PEM certificate": func(c *config.Config) { c.TLSCACertFile = second.KeyFile },
		"need tls-ca-cert-file":    func(c *config.Config) { c.TLSCACertFile = "" },
		`"SSLv3" is not`:           func(c *config.Config) { c.TLSProtocols = "SSLv3" },
	} {
		c := configFor(second)
		spoil(c)
		if err := source.Load(c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Load = %v, want %q", err, want)
		}
	}
	if err := handshake(t, server, first.Config); err != nil {
		t.Errorf("after failed loads: %v", err)
	}
	if err := errors.Join(source.Load(configFor(second)), handshake(t, server, second.Config)); err != nil {
		t.Errorf("after a good load: %v", err)
	}
}
