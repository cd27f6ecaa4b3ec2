package local

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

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

// isMismatch reports whether an error of a Dialer would only come again.
func isMismatch(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	reply, _ := errors.AsType[resp.ReplyError](err)
	return untrusted || strings.HasPrefix(string(reply), "WRONGPASS")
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

// protect makes a cluster node demand the access of clients and of other nodes.
func (a Access) protect(node *Options) error {
	node.Dialer = a.Dialer(node.Dialer)
	var secrets [][]string
	if a.Password != "" {
		secrets = [][]string{{"requirepass", a.Password}, {"masterauth", a.Password}}
		if node.Program.IsSluice {
			secrets = append(secrets, []string{"cluster-secret", a.Password})
		}
		if a.User != "" && a.User != "default" {
			secrets = append(secrets, []string{"user", a.User, "on", fmt.Sprintf("#%x", sha256.Sum256([]byte(a.Password))), "~*", "&*", "+@all"})
		}
	}
	var args []string
	for _, words := range secrets {
		if node.Program.IsSluice { // unlike its arguments, a process's environment is private
			node.Env = append(node.Env, OptionVariable(words[0])+"="+strings.Join(words[1:], " "))
		} else {
			args = append(append(args, "--"+words[0]), words[1:]...)
		}
	}
	if a.TLS != nil {
		args = append(args, "--port", "0", "--tls-port", strconv.Itoa(node.Port), "--tls-replication", "yes", "--tls-cluster", "yes")
		for _, option := range [][]string{{"--tls-ca-cert-file", a.CAFile}, {"--tls-cert-file", a.CertFile}, {"--tls-key-file", a.KeyFile}} {
			path, err := filepath.Abs(option[1]) // the node has another directory
			if err != nil {
				return err
			}
			args = append(args, option[0], path)
		}
	}
	node.Args = slices.Concat(args, node.Args)
	return nil
}
