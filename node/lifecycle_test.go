package node_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/node"
)

// pausingLog holds up whoever logs one message, until resume is closed.
type pausingLog struct {
	slog.Handler
	message        string
	paused, resume chan struct{}
}

func (pausingLog) Enabled(context.Context, slog.Level) bool { return true }

func (l pausingLog) Handle(_ context.Context, record slog.Record) error {
	if record.Message == l.message {
		close(l.paused)
		<-l.resume
	}
	return nil
}

func TestNodeSaysLoadingUntilItHasItsRole(t *testing.T) {
	port, dir := testkit.Port(t), t.TempDir()
	log := pausingLog{slog.DiscardHandler, "started in cluster mode", make(chan struct{}), make(chan struct{})}
	started := make(chan error, 1)
	go func() {
		n, err := node.Start(node.Config{Logger: slog.New(log), Args: []string{
			"--bind", "127.0.0.1", "--port", strconv.Itoa(port), "--dir", dir, "--cluster-enabled", "yes",
		}})
		if err == nil {
			t.Cleanup(func() { n.Close() })
		}
		started <- err
	}()
	select {
	case <-log.paused:
	case err := <-started:
		t.Fatalf("the start did not pause: %v", err)
	}
	c := nodetest.Dial(t, fmt.Sprint("127.0.0.1:", port))
	c.Want("PING", "-LOADING...")
	c.Want("CLUSTER ADDSLOTS 1", "-LOADING...")
	close(log.resume)
	if err := <-started; err != nil {
		t.Fatal(err)
	}
	c.Want("CLUSTER ADDSLOTS 1", "OK")
}

func TestAOFWithACommandForClientsIsRefused(t *testing.T) {
	for _, command := range []string{"CLUSTER NODES", "CLUSTER SHARDS", "CLUSTER RESET", "CLIENT ID"} {
		dir, log := t.TempDir(), resp.AppendCommandStrings(nil, strings.Fields(command)...)
		if err := os.WriteFile(filepath.Join(dir, "appendonly.aof"), log, 0o600); err != nil {
			t.Fatal(err)
		}
		n, err := node.Start(node.Config{Logger: slog.New(slog.DiscardHandler), Args: []string{
			"--bind", "127.0.0.1", "--port", strconv.Itoa(testkit.Port(t)), "--dir", dir, "--cluster-enabled", "yes", "--appendonly", "yes",
		}})
		if err == nil {
			n.Close()
		}
		if err == nil || !strings.Contains(err.Error(), "needs a client connection") {
			t.Errorf("with %s in the file, the start gave %v", command, err)
		}
	}
}
