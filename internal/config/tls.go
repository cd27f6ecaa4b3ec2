package config

// TLS configures encryption for clients, replication and the cluster bus.
type TLS struct {
	TLSPort            int // 0: no TLS listener
	TLSReplication     bool
	TLSCluster         bool
	TLSHTTP            bool
	TLSCertFile        string
	TLSKeyFile         string
	TLSClientCertFile  string
	TLSClientKeyFile   string
	TLSCACertFile      string
	TLSCACertDir       string
	TLSAuthClients     string // yes, no or optional
	TLSAuthClientsUser string // off or cn
	TLSProtocols       string
}

// IsTLSOnly reports whether clients reach the node over TCP only with TLS.
func (c *Config) IsTLSOnly() bool { return c.Port == 0 && c.TLSPort != 0 }

func (t *TLS) options() []option {
	return []option{
		integer(&t.TLSPort, "tls-port", 0, 0, maxPort, "TLS port for clients; 0 for none.").fixed(),
		boolean(&t.TLSReplication, "tls-replication", "no", "Connect to the primary with TLS."),
		boolean(&t.TLSCluster, "tls-cluster", "no", "Use TLS between the nodes of a cluster.").fixed(),
		boolean(&t.TLSHTTP, "tls-http", "no", "Serve the HTTP port with TLS, and ask for no client certificate. Without it, a node with `port 0` guards that port as it does `tls-port`.").fixed(),
		text(&t.TLSCertFile, "tls-cert-file", "", "The node's certificate, in PEM."),
		text(&t.TLSKeyFile, "tls-key-file", "", "The key of that certificate, in PEM."),
		text(&t.TLSClientCertFile, "tls-client-cert-file", "", "Certificate for outgoing connections, if it differs."),
		text(&t.TLSClientKeyFile, "tls-client-key-file", "", "The key of the outgoing certificate."),
		text(&t.TLSCACertFile, "tls-ca-cert-file", "", "Authorities that sign the certificates of clients and peers."),
		text(&t.TLSCACertDir, "tls-ca-cert-dir", "", "A directory of such authorities."),
		enum(&t.TLSAuthClients, "tls-auth-clients", "yes", []string{"no", "yes", "optional"}, "Whether clients must present a certificate."),
		enum(&t.TLSAuthClientsUser, "tls-auth-clients-user", "off", []string{"off", "cn"}, "With `cn`, a client whose certificate has the name of an ACL user as its common name is logged in as that user."),
		text(&t.TLSProtocols, "tls-protocols", "", "TLS versions to accept, such as \"TLSv1.2 TLSv1.3\"."),
	}
}
