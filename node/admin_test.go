package node_test

import (
	"crypto/tls"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/node"
)

func TestTLSClientsAndRenewedCertificates(t *testing.T) {
	old, renewed := testkit.NewCertificates(t), testkit.NewCertificates(t)
	port := strconv.Itoa(testkit.Port(t))
	admin := nodetest.Start(t, append(old.Args(), "--tls-port", port)...).Dial()
	wantAccepted := func(secure *tls.Config, want bool) {
		t.Helper()
		client := redis.NewClient(&redis.Options{
			Addr: net.JoinHostPort("127.0.0.1", port), TLSConfig: secure, MaxRetries: -1, DialerRetries: 1,
			DialTimeout: testkit.Patience, ReadTimeout: testkit.Patience,
		})
		defer client.Close()
		if err := client.Ping(testkit.Context(t)).Err(); (err == nil) != want {
			t.Errorf("PING returned %v", err)
		}
	}
	anonymous := old.Config.Clone()
	anonymous.Certificates = nil
	wantAccepted(old.Config, true)
	wantAccepted(anonymous, false)
	wantAccepted(nil, false)
	admin.Want("CONFIG SET tls-auth-clients optional", "OK")
	admin.Want("CONFIG SET tls-key-file "+renewed.KeyFile, "-ERR CONFIG SET failed...")
	wantAccepted(anonymous, true)

	for from, to := range map[string]string{renewed.CAFile: old.CAFile, renewed.CertFile: old.CertFile, renewed.KeyFile: old.KeyFile} {
		if err := os.Rename(from, to); err != nil {
			t.Fatal(err)
		}
	}
	admin.Want("CONFIG SET tls-cert-file "+old.CertFile, "OK")
	wantAccepted(renewed.Config, true)
	wantAccepted(old.Config, false)
}

func TestLimitsFollowConfigSet(t *testing.T) {
	n := nodetest.Start(t)
	admin := n.Dial()
	admin.Want("CONFIG SET maxclients 1", "OK")
	n.Dial().WantNext("-ERR max number of clients reached", "closed")
	admin.Want("CONFIG SET proto-max-bulk-len 1mb", "OK")
	if _, err := admin.Write([]byte("*1\r\n$1048577\r\n")); err != nil {
		t.Fatal(err)
	}
	admin.WantNext("-ERR Protocol error: invalid bulk length")
}

func TestConfigRewriteKeepsUsers(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "redis.conf")
	if err := os.WriteFile(path, []byte("save ''\nport "+strconv.Itoa(testkit.Port(t))+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, transcript := range []string{
		`CONFIG SET requirepass secret => OK
		 ACL SETUSER ann on >hunter2 "~a\"*" (+get ~b) +set => OK
		 CONFIG REWRITE => OK`,
		`PING => -NOAUTH...
		 AUTH secret => OK
		 AUTH ann hunter2 => OK
		 SET 'a"1' v => OK
		 GET b => nil
		 SET b v => -NOPERM...`,
	} {
		n, err := node.Start(node.Config{File: path, Args: []string{"--dir", dir}, Logger: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		nodetest.Dial(t, n.Addr()).Play(transcript)
		n.Close()
	}
	if text, _ := os.ReadFile(path); strings.Contains(string(text), "hunter2") {
		t.Errorf("the file holds a user's password: %s", text)
	}
}

func TestReplicaLogsInOverTLS(t *testing.T) {
	files, port := testkit.NewCertificates(t), strconv.Itoa(testkit.Port(t))
	primary := nodetest.Start(t, append(files.Args(), "--tls-port", port, "--requirepass", "secret",
		"--user", "copy", "on", ">hunter2", "+psync", "+replconf", "+ping")...).Dial()
	primary.Play("AUTH secret => OK\nSET k v => OK")
	replica := nodetest.Start(t, append(files.Args(), "--tls-replication", "yes", "--replicaof", "127.0.0.1", port,
		"--masteruser", "copy", "--masterauth", "hunter2")...).Dial()
	testkit.Eventually(t, "the key to arrive", func() bool { return replica.Do("GET k") == "v" })
	if listed := primary.Do("CLIENT LIST TYPE replica"); !strings.Contains(listed, " flags=S ") || !strings.Contains(listed, " user=copy ") {
		t.Errorf("the replica is listed as %q", listed)
	}
	primary.Play("CLIENT KILL TYPE replica => 1\nSET k w => OK")
	testkit.Eventually(t, "the replica to come back", func() bool { return replica.Do("GET k") == "w" })
}
