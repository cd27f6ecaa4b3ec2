// Package tlsconf turns Redis's TLS options into the configurations for
// clients, replication and the cluster bus.
//
// As in Redis, a peer is trusted if a configured authority signed its
// certificate. The names in the certificate are not checked, since nodes reach
// each other by addresses that change.
package tlsconf

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/sluice/sluice/internal/config"
)

// Source holds a node's certificates. The configurations that it returns follow
// later calls of Load, so certificates can be replaced while the node runs. The
// zero value fails every handshake.
type Source struct {
	current atomic.Pointer[material]
}

type material struct {
	incoming, outgoing     tls.Certificate
	authorities            *x509.CertPool
	clientAuth             tls.ClientAuthType
	minVersion, maxVersion uint16
}

var errNotConfigured = errors.New("TLS is not configured")

// Load reads the files that c names. It does nothing if c uses no TLS, and after
// an error the earlier certificates stay.
func (s *Source) Load(c *config.Config) error {
	if c.TLSPort == 0 && !c.TLSReplication && !c.TLSCluster && !c.TLSHTTP {
		return nil
	}
	m := &material{clientAuth: map[string]tls.ClientAuthType{
		"yes": tls.RequireAndVerifyClientCert, "optional": tls.VerifyClientCertIfGiven, "no": tls.NoClientCert,
	}[c.TLSAuthClients]}
	var err error
	if m.minVersion, m.maxVersion, err = parseProtocols(c.TLSProtocols); err != nil {
		return err
	}
	if m.incoming, err = loadPair(c, "tls-cert-file", c.TLSCertFile, "tls-key-file", c.TLSKeyFile); err != nil {
		return err
	}
	m.outgoing = m.incoming
	if c.TLSClientCertFile != "" || c.TLSClientKeyFile != "" {
		m.outgoing, err = loadPair(c, "tls-client-cert-file", c.TLSClientCertFile, "tls-client-key-file", c.TLSClientKeyFile)
		if err != nil {
			return err
		}
	}
	if m.authorities, err = loadAuthorities(c); err != nil {
		return err
	}
	s.current.Store(m)
	return nil
}

func parseProtocols(list string) (lowest, highest uint16, err error) {
	if strings.TrimSpace(list) == "" {
		return tls.VersionTLS12, tls.VersionTLS13, nil
	}
	versions := map[string]uint16{
		"tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13,
	}
	lowest = tls.VersionTLS13
	for name := range strings.FieldsSeq(list) {
		version, ok := versions[strings.ToLower(name)]
		if !ok {
			return 0, 0, fmt.Errorf("tls-protocols: %q is not TLSv1, TLSv1.1, TLSv1.2 or TLSv1.3", name)
		}
		lowest, highest = min(lowest, version), max(highest, version)
	}
	return lowest, highest, nil
}

func loadPair(c *config.Config, certOption, certFile, keyOption, keyFile string) (tls.Certificate, error) {
	if certFile == "" || keyFile == "" {
		return tls.Certificate{}, fmt.Errorf("TLS needs both %s and %s", certOption, keyOption)
	}
	pair, err := tls.LoadX509KeyPair(c.Path(certFile), c.Path(keyFile))
	if err != nil {
		return pair, fmt.Errorf("%s %q with %s %q: %w", certOption, certFile, keyOption, keyFile, err)
	}
	return pair, nil
}

func loadAuthorities(c *config.Config) (*x509.CertPool, error) {
	pool := x509.NewCertPool()
	if c.TLSCACertFile != "" {
		data, err := os.ReadFile(c.Path(c.TLSCACertFile))
		if err != nil {
			return nil, fmt.Errorf("tls-ca-cert-file: %w", err)
		}
		if !pool.AppendCertsFromPEM(data) {
			return nil, fmt.Errorf("tls-ca-cert-file: %q holds no PEM certificate", c.TLSCACertFile)
		}
	}
	if c.TLSCACertDir != "" {
		if err := addDirectory(pool, c.Path(c.TLSCACertDir)); err != nil {
			return nil, fmt.Errorf("tls-ca-cert-dir: %w", err)
		}
	}
	if c.TLSCACertFile == "" && c.TLSCACertDir == "" && (c.TLSPort != 0 && c.TLSAuthClients != "no" || c.TLSReplication || c.TLSCluster) {
		return nil, errors.New("tls-auth-clients, tls-replication and tls-cluster need tls-ca-cert-file or tls-ca-cert-dir")
	}
	return pool, nil
}

func addDirectory(pool *x509.CertPool, dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	found := false
	for _, entry := range entries {
		if data, err := os.ReadFile(filepath.Join(dir, entry.Name())); err == nil && pool.AppendCertsFromPEM(data) {
			found = true
		}
	}
	if !found {
		return fmt.Errorf("%q holds no PEM certificate", dir)
	}
	return nil
}

// Server returns the configuration for tls-port, which follows tls-auth-clients.
func (s *Source) Server() *tls.Config {
	return s.accepting(func(m *material) tls.ClientAuthType { return m.clientAuth })
}

// PeerServer returns the configuration for accepting other nodes, which must
// always present a certificate.
func (s *Source) PeerServer() *tls.Config {
	return s.accepting(func(*material) tls.ClientAuthType { return tls.RequireAndVerifyClientCert })
}

// WebServer returns the configuration for the HTTP port. It asks for no
// certificate, since browsers and health checks have none.
func (s *Source) WebServer() *tls.Config {
	return s.accepting(func(*material) tls.ClientAuthType { return tls.NoClientCert })
}

func (s *Source) accepting(clientAuth func(*material) tls.ClientAuthType) *tls.Config {
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		m := s.current.Load()
		if m == nil {
			return nil, errNotConfigured
		}
		return &tls.Config{
			Certificates: []tls.Certificate{m.incoming},
			ClientCAs:    m.authorities, ClientAuth: clientAuth(m),
			MinVersion: m.minVersion, MaxVersion: m.maxVersion,
		}, nil
	}}
}

// Client returns the configuration for connecting to another node.
func (s *Source) Client() *tls.Config {
	c := &tls.Config{
		InsecureSkipVerify: true, // VerifyConnection checks the chain, without the name
		VerifyConnection:   s.verifyServer,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			if m := s.current.Load(); m != nil {
				return &m.outgoing, nil
			}
			return nil, errNotConfigured
		},
	}
	if m := s.current.Load(); m != nil {
		c.MinVersion, c.MaxVersion = m.minVersion, m.maxVersion
	}
	return c
}

func (s *Source) verifyServer(state tls.ConnectionState) error {
	m := s.current.Load()
	if m == nil {
		return errNotConfigured
	}
	options := x509.VerifyOptions{Roots: m.authorities, Intermediates: x509.NewCertPool()}
	for _, certificate := range state.PeerCertificates[1:] {
		options.Intermediates.AddCert(certificate)
	}
	_, err := state.PeerCertificates[0].Verify(options)
	return err
}
