package bus

import (
	"crypto/ed25519"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
)

// secretRounds slows the guessing of a weak secret, for some 20 ms at start.
const secretRounds = 100_000

var errOtherSecret = reject("the two nodes have different cluster-secrets")

// secretTLS derives a key pair from the secret. Every node has the same pair,
// and accepts exactly the peers that prove in the handshake that they hold it.
func secretTLS(secret string) (*tls.Config, error) {
	if secret == "" {
		return nil, nil
	}
	seed, err := pbkdf2.Key(sha256.New, secret, []byte("sluice cluster bus"), secretRounds, ed25519.SeedSize)
	if err != nil {
		return nil, fmt.Errorf("cluster-secret: %w", err)
	}
	private := ed25519.NewKeyFromSeed(seed)
	public := private.Public().(ed25519.PublicKey)
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, public, private)
	if err != nil {
		return nil, fmt.Errorf("cluster-secret: %w", err)
	}
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}},
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true, // there is no chain to verify; the key is pinned below
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !public.Equal(state.PeerCertificates[0].PublicKey) {
				return errOtherSecret
			}
			return nil
		},
	}, nil
}
