package local

import (
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/client"
)

// protect makes a cluster node demand the access of clients and of other nodes.
func protect(node *Options, a client.Access) error {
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

// isMismatch reports whether an error of a Dialer would only come again.
func isMismatch(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	reply, _ := errors.AsType[resp.ReplyError](err)
	return untrusted || strings.HasPrefix(string(reply), "WRONGPASS")
}
