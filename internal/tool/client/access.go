// Package client is how the tools reach a node: dialling, TLS and the login.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/redis/resp"
)

// Access is what a client needs to reach a protected server, and so what a
// server that is started for that client demands. The zero value is open.
type Access struct {
	User, Password string
	// TLS is nil for plain connections. The files are those it was made from.
	TLS                       *tls.Config
	CAFile, CertFile, KeyFile string
}

// ClientOptions describes a RESP2 client that never retries, so that no command runs twice.
func (a Access) ClientOptions(addr string) *redis.Options {
	return &redis.Options{
		Addr: addr, Username: a.User, Password: a.Password, TLSConfig: a.TLS,
		Protocol: 2, DisableIdentity: true, MaxRetries: -1, DialerRetries: 1,
	}
}

// Dialer returns base with the TLS handshake and the login added.
func (a Access) Dialer(base DialFunc) DialFunc {
	if a.TLS == nil && a.Password == "" {
		return base
	}
	return func(ctx context.Context, addr string) (net.Conn, error) {
		socket, err := base.Dial(ctx, addr)
		if err != nil {
			return nil, err
		}
		detach := context.AfterFunc(ctx, func() { socket.Close() })
		conn, err := a.enter(socket, addr)
		if !detach() {
			err = ctx.Err()
		}
		if err != nil {
			socket.Close()
			return nil, fmt.Errorf("%s: %w", addr, err)
		}
		return conn, nil
	}
}

func (a Access) enter(conn net.Conn, addr string) (net.Conn, error) {
	if a.TLS != nil {
		config := a.TLS.Clone()
		config.ServerName, _, _ = net.SplitHostPort(addr) // it has been dialled
		secured := tls.Client(conn, config)
		if err := secured.Handshake(); err != nil {
			return nil, err
		}
		conn = secured
	}
	if a.Password == "" {
		return conn, nil
	}
	login := []string{"AUTH", a.Password}
	if a.User != "" {
		login = []string{"AUTH", a.User, a.Password}
	}
	if _, err := conn.Write(resp.AppendCommandStrings(nil, login...)); err != nil {
		return nil, err
	}
	reply, err := resp.NewReader(conn).ReadReply()
	if err != nil {
		return nil, err
	}
	return conn, reply.Err()
}

// ToolArgs returns the options of redis-cli and redis-benchmark, less the password.
func (a Access) ToolArgs() (args []string) {
	if a.TLS != nil {
		args = append(args, "--tls")
	}
	for _, option := range [][]string{{"--cacert", a.CAFile}, {"--cert", a.CertFile}, {"--key", a.KeyFile}, {"--user", a.User}} {
		if option[1] != "" {
			args = append(args, option...)
		}
	}
	return args
}

// CheckServable reports why no server could be started that demands this access.
func (a Access) CheckServable() error {
	switch {
	case a.User != "" && a.Password == "":
		return errors.New("--user needs --password")
	case a.TLS != nil && (a.CAFile == "" || a.CertFile == ""):
		return errors.New("to start nodes with TLS, give --cacert, --cert and --key; the nodes present that certificate too")
	}
	return nil
}

// DialFunc opens a TCP connection.
type DialFunc func(ctx context.Context, addr string) (net.Conn, error)

// Dial opens a connection in the ordinary way if f is nil.
func (f DialFunc) Dial(ctx context.Context, addr string) (net.Conn, error) {
	if f != nil {
		return f(ctx, addr)
	}
	var dialer net.Dialer
	return dialer.DialContext(ctx, "tcp", addr)
}
