package replcmd_test

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/resp"
)

// noPings is for tests that allow nothing in the stream but their own writes.
var noPings = []string{"--repl-ping-replica-period", "3600"}

func TestReplicaSyncsUnderWritesAndResumes(t *testing.T) {
	t.Parallel()
	for _, diskless := range []string{"yes", "no"} {
		t.Run("diskless "+diskless, func(t *testing.T) {
			t.Parallel()
			eachPairing(t, func(t *testing.T, startPrimary, startReplica starter) {
				primary, replica := startPrimary(t, "--repl-diskless-sync", diskless, "--repl-backlog-size", "16mb"), startReplica(t)
				replica.Want("SET old 1", "OK")
				stop := primary.keepWriting()
				replica.follow(primary)
				stop()
				primary.round(1)
				replica.converge(primary)

				replica.Want("CLIENT KILL TYPE master", "1")
				primary.round(2)
				primary.AwaitInfo("sync_partial_ok", 1) // a killed link may carry the round before it closes
				replica.converge(primary)
				testkit.Eventually(t, "the first link to be gone", func() bool {
					return strings.Count(primary.Do("CLIENT LIST TYPE replica"), "\n") == 1
				})
				primary.Want("CLIENT KILL TYPE replica", "1")
				primary.round(3)
				primary.AwaitInfo("sync_partial_ok", 2)
				replica.converge(primary)
				primary.wantSyncs(1, 2)
			})
		})
	}
}

func TestRolesSwapWithoutAFullSync(t *testing.T) {
	t.Parallel()
	eachPairing(t, func(t *testing.T, startPrimary, startReplica starter) {
		first := startPrimary(t, noPings...)
		second := startReplica(t, noPings...).follow(first)
		first.round(0)
		first.Want("WAIT 1 0", "1")
		first.Want("FAILOVER TO "+words(second.addr), "OK")
		first.await("master_link_status", "up")
		first.Want("SET k v", "-READONLY You can't write against a read only replica.")
		first.Want("CONFIG GET replicaof", "[replicaof "+words(second.addr)+"]")
		second.Want("CONFIG GET replicaof", "[replicaof ]")
		second.round(1)
		first.converge(second)
		second.wantSyncs(0, 1)

		// The successor redials when the swap drops its link, and that attempt may count.
		testkit.Eventually(t, "the successor's connections to be gone", func() bool {
			clients := first.Do("CLIENT LIST")
			return strings.Count(clients, "\n")-strings.Count(clients, " flags=M") == 1
		})
		earlier := first.Info("sync_partial_ok")
		first.Want("REPLICAOF NO ONE", "OK")
		first.round(2)
		second.follow(first).converge(first)
		first.wantSyncs(1, earlier+1)
	})
}

func TestChainThroughEitherServer(t *testing.T) {
	t.Parallel()
	eachPairing(t, func(t *testing.T, startMiddle, startEnds starter) {
		primary := startEnds(t)
		middle := startMiddle(t).follow(primary)
		primary.pipeline("SELECT 5", "SET before 1")
		middle.converge(primary)
		last := startEnds(t).follow(middle)
		primary.Want("SET after 1", "OK") // the stream selects no database for it
		last.converge(primary)

		stop := primary.keepWriting()
		late := sluice(t).follow(middle)
		stop()
		late.converge(primary)
	})
}

func TestOnlyThePrimaryExpiresKeys(t *testing.T) {
	t.Parallel()
	eachPairing(t, func(t *testing.T, startPrimary, startReplica starter) {
		primary := startPrimary(t)
		replica := startReplica(t).follow(primary)
		primary.pipeline("DEBUG SET-ACTIVE-EXPIRE 0", "SET k v PX 20", "WAIT 1 0")
		testkit.Eventually(t, "the replica to hide the key", func() bool { return replica.Do("GET k") == "nil" })
		replica.Want("DBSIZE", "1")
		primary.Want("DEBUG SET-ACTIVE-EXPIRE 1", "OK")
		testkit.Eventually(t, "the deletion to arrive", func() bool { return replica.Do("DBSIZE") == "0" })
	})
}

func TestReplicaSignsIn(t *testing.T) {
	t.Parallel()
	eachPairing(t, func(t *testing.T, startPrimary, startReplica starter) {
		primary := startPrimary(t)
		primary.pipeline("SET k v", "ACL SETUSER copier on >open-sesame +psync +replconf +ping", "CONFIG SET requirepass other")
		startReplica(t, "--masteruser", "copier", "--masterauth", "open-sesame").follow(primary).converge(primary)
		startReplica(t, "--masterauth", "other").follow(primary).converge(primary)
	})
}

func TestReplicaSaysWhyItHasNoLink(t *testing.T) {
	t.Parallel()
	primary := sluice(t)
	primary.pipeline("SELECT 9", "SET k v", "CONFIG SET requirepass right")
	replica := sluice(t, "--databases", "4", "--replicaof", "127.0.0.1", primary.port())
	replica.await("master_link_error", "NOAUTH")
	replica.Want("CONFIG SET masterauth wrong", "OK")
	replica.await("master_link_error", "WRONGPASS")
	replica.Want("CONFIG SET masterauth right", "OK")
	replica.await("master_link_error", "database 9")
}

func TestReplicationOverTLS(t *testing.T) {
	t.Parallel()
	certificates, port := testkit.NewCertificates(t).Args(), strconv.Itoa(testkit.Port(t))
	primary := sluice(t, slices.Concat(certificates, []string{"--tls-port", port})...)
	replica := sluice(t, slices.Concat(certificates, []string{"--tls-replication", "yes", "--replicaof", "127.0.0.1", port})...)
	primary.round(0)
	replica.converge(primary)
	primary.round(1)
	replica.converge(primary)
}

// Not parallel: a process that another test forks holds the nodes' ports and locks until its exec.
func TestCleanRestartsResume(t *testing.T) {
	for name, persistence := range map[string][]string{"snapshot": {"--save", "3600 1"}, "AOF": {"--appendonly", "yes"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primaryArgs := slices.Concat(persistence, []string{"--dir", t.TempDir(), "--port", strconv.Itoa(testkit.Port(t))})
			primaryNode := nodetest.Start(t, primaryArgs...)
			primary := connect(t, primaryNode.Addr())
			replicaArgs := slices.Concat(persistence, []string{"--dir", t.TempDir(), "--replicaof", "127.0.0.1", primary.port()})
			replicaNode := nodetest.Start(t, replicaArgs...)
			replica := connect(t, replicaNode.Addr())
			replica.converge(primary)
			primary.round(0)
			replica.converge(primary)

			if err := replicaNode.Shutdown(); err != nil {
				t.Fatal(err)
			}
			primary.Want("SET k v", "OK") // in the database that the round left selected
			replica = sluice(t, replicaArgs...)
			replica.converge(primary)
			primary.wantSyncs(1, 1)

			primary.round(1)
			if err := primaryNode.Shutdown(); err != nil {
				t.Fatal(err)
			}
			primary = sluice(t, primaryArgs...)
			primary.round(2)
			replica.converge(primary)
			primary.wantSyncs(0, 1)
		})
	}
}

func TestRedisCLIFetchesASnapshot(t *testing.T) {
	t.Parallel()
	cli := testkit.NeedTool(t, "redis-cli")
	primary := sluice(t)
	primary.round(0)
	fetch := func(option string) (digest string) {
		dir := t.TempDir()
		run := exec.CommandContext(testkit.Context(t), cli, "-p", primary.port(), option, filepath.Join(dir, "dump.rdb"))
		if output, err := run.CombinedOutput(); err != nil {
			t.Fatalf("redis-cli %s: %v\n%s", option, err, output)
		}
		return redis(t, "--dir", dir).Do("DEBUG DIGEST")
	}
	for _, diskless := range []string{"yes", "no"} {
		primary.Want("CONFIG SET repl-diskless-sync "+diskless, "OK")
		primary.Want("DEBUG DIGEST", fetch("--rdb"))
	}
	if digest := fetch("--functions-rdb"); strings.Trim(digest, "0") != "" {
		t.Errorf("a snapshot of functions has keys, with digest %s", digest)
	}
	if active := primary.Info("repl_backlog_active"); active != 0 {
		t.Error("fetching a snapshot turned the change log on")
	}
}

func TestSyncSendsASnapshotAndThenCommands(t *testing.T) {
	t.Parallel()
	primary := sluice(t, noPings...)
	primary.Want("SET before 1", "OK")
	conn := connect(t, primary.addr)
	conn.Send("SYNC")
	in := resp.NewReader(conn)
	var size int
	for size == 0 {
		line, err := in.ReadLine()
		if err != nil {
			t.Fatal(err)
		}
		_, _ = fmt.Sscanf(string(line), "$%d", &size)
	}
	dump, dir := make([]byte, size), t.TempDir()
	if _, err := io.ReadFull(in, dump); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(dir, "dump.rdb"), dump, 0o600); err != nil {
		t.Fatal(err)
	}
	sluice(t, "--dir", dir).Want("GET before", "1")

	primary.Want("SET after 2", "OK")
	for _, want := range []string{"[SELECT 0]", "[SET after 2]"} {
		if args, _, err := in.ReadCommand(); fmt.Sprintf("%s", args) != want {
			t.Errorf("got %s, error %v; want %s", args, err, want)
		}
	}
}
