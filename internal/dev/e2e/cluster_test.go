package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

func startLoneNodes(t *testing.T, count int, args ...string) *local.Cluster {
	t.Helper()
	return testkit.StartNodes(t, local.ClusterOptions{Program: sluice, Shards: count, Args: withNodeTimeout(args...)})
}

// says runs a command, given as words, and checks the start of its reply or error.
func says(t *testing.T, server *local.Server, command, want string) {
	t.Helper()
	must(t, checkSays(t, server, command, want))
}

func eventuallySays(t *testing.T, server *local.Server, command, want string) {
	t.Helper()
	testkit.EventuallyNoError(t, "a reply", func() error { return checkSays(t, server, command, want) })
}

func checkSays(t *testing.T, server *local.Server, command, want string) error {
	if got := replyText(server.Do(testkit.Context(t), commandWords(command)...)); !strings.HasPrefix(got, want) {
		return fmt.Errorf("%s to %s: got %q, want %q", command, server.Addr(), got, want)
	}
	return nil
}

func commandWords(command string) (words []any) {
	for word := range strings.FieldsSeq(command) {
		words = append(words, word)
	}
	return words
}

func replyText(cmd *redis.Cmd) string {
	if cmd.Err() != nil {
		return cmd.Err().Error()
	}
	return fmt.Sprint(cmd.Val())
}

func clusterID(t *testing.T, server *local.Server) string {
	t.Helper()
	id, err := server.Do(testkit.Context(t), "cluster", "myid").Text()
	must(t, err)
	return id
}

func clusterField(t *testing.T, server *local.Server, field string) string {
	text, _ := server.Do(testkit.Context(t), "cluster", "info").Text()
	return local.ParseInfo(text)["cluster_"+field]
}

func awaitClusterField(t *testing.T, server *local.Server, field, want string) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprintf("%s to report %s %s", server.Addr(), field, want), func() bool { return clusterField(t, server, field) == want })
}

func meetCommand(other *local.Server) string {
	return fmt.Sprint("cluster meet 127.0.0.1 ", other.Port)
}

func awaitReady(t *testing.T, c *local.Cluster) {
	t.Helper()
	must(t, c.WaitReady(testkit.Context(t)))
}

func TestRedisCliCreatesGrowsAndShrinksACluster(t *testing.T) {
	t.Parallel()
	cli, c := testkit.NeedTool(t, "redis-cli"), startLoneNodes(t, 7)
	first, spare := c.Nodes[0], c.Nodes[6]
	mustRunTool(t, cli, slices.Concat([]string{"--cluster", "create"}, c.Addrs()[:6], []string{"--cluster-replicas", "1", "--cluster-yes"})...)
	mustRunTool(t, cli, "--cluster", "add-node", spare.Addr(), first.Addr(), "--cluster-slave", "--cluster-master-id", clusterID(t, first))
	awaitReady(t, c)
	if out := mustRunTool(t, cli, "--cluster", "check", spare.Addr()); strings.Count(out, " replicates ") != 4 {
		t.Fatalf("want four replicas:\n%s", out)
	}
	says(t, first, "set bar 1", "OK")
	mustRunTool(t, cli, "--cluster", "del-node", first.Addr(), clusterID(t, spare))
	says(t, spare, "dbsize", "0")
	awaitClusterField(t, spare, "known_nodes", "1")
	awaitClusterField(t, first, "known_nodes", "6")
	mustRunTool(t, cli, "--cluster", "check", first.Addr())
}

func TestLoneNodeAnswersClusterCommandsAsRedisDoes(t *testing.T) {
	t.Parallel()
	ours, theirs := startSluice(t, "--cluster-enabled", "yes"), testkit.StartRedis(t, "--cluster-enabled", "yes")
	for line := range strings.Lines(`get foo
		cluster keyslot {user}x
		cluster addslots 16384
		cluster addslots x
		cluster addslots 1 1
		cluster addslotsrange 5 4
		cluster addslotsrange 1 2 3
		cluster addslotsrange 1 5 5 9
		cluster delslots 7
		cluster addslots 12182
		cluster addslots 12182
		get foo
		cluster delslotsrange 12182 12182
		cluster flushslots
		cluster slots
		cluster countkeysinslot 16384
		cluster countkeysinslot 3
		cluster getkeysinslot 3 -1
		cluster getkeysinslot 3 10
		cluster set-config-epoch -1
		cluster set-config-epoch 5
		cluster set-config-epoch 6
		cluster bumpepoch
		cluster meet 127.0.0.1 70000
		cluster replicate nobody
		cluster replicas nobody
		cluster forget nobody
		cluster count-failure-reports nobody
		cluster failover
		cluster failover now
		cluster reset gently
		cluster reset hard
		cluster saveconfig
		select 1
		readonly
		readwrite
		asking`) {
		words := commandWords(line)
		got, want := replyText(ours.Do(t.Context(), words...)), replyText(theirs.Do(t.Context(), words...))
		if got != want {
			t.Errorf("%v: got %q, Redis says %q", words, got, want)
		}
	}
	says(t, startSluice(t), "cluster info", "ERR This instance has cluster support disabled")
}

func TestRouting(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 2, 1)
	low, high, lowReplica := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	says(t, low, "set bar 1", "OK") // slot 5061
	says(t, low, "get foo", "MOVED 12182 "+high.Addr())
	says(t, low, "mget foo bar", "CROSSSLOT")
	says(t, low, "mget bar {bar}2", "[1 <nil>]")
	says(t, low, "cluster getkeysinslot 5061 5", "[bar]")
	says(t, low, "cluster countkeysinslot 5061", "1")
	says(t, lowReplica, "get bar", "MOVED 5061 "+low.Addr())

	reader := testkit.Client(t, lowReplica.Addr()).Conn()
	defer reader.Close()
	must(t, reader.ReadOnly(t.Context()).Err())
	testkit.Eventually(t, "the replica to serve a read", func() bool { return reader.Get(t.Context(), "bar").Val() == "1" })
	if err := reader.Set(t.Context(), "bar", 2, 0).Err(); !redis.HasErrorPrefix(err, "MOVED") {
		t.Errorf("a write to a replica: %v", err)
	}

	says(t, high, "config set cluster-announce-hostname high.example", "OK")
	says(t, low, "config set cluster-preferred-endpoint-type hostname", "OK")
	eventuallySays(t, low, "get foo", fmt.Sprint("MOVED 12182 high.example:", high.Port))
	says(t, low, "config set cluster-preferred-endpoint-type unknown-endpoint", "OK")
	says(t, low, "get foo", fmt.Sprint("MOVED 12182 :", high.Port))

	says(t, low, "cluster delslots 12182", "OK")
	says(t, low, "get foo", "CLUSTERDOWN Hash slot not served")
	says(t, low, "get bar", "CLUSTERDOWN The cluster is down")
	says(t, low, "config set cluster-allow-reads-when-down yes", "OK")
	says(t, low, "get bar", "1")
	says(t, low, "set bar 2", "CLUSTERDOWN The cluster is down and only accepts read commands")
	says(t, low, "config set cluster-require-full-coverage no", "OK")
	says(t, low, "set bar 2", "OK")
}

func TestMeetJoinsInEitherDirectionButNeverMergesClusters(t *testing.T) {
	t.Parallel()
	n := startLoneNodes(t, 5).Nodes
	atOnce := make(chan error)
	go func() { atOnce <- checkSays(t, n[1], meetCommand(n[0]), "OK") }()
	must(t, errors.Join(checkSays(t, n[0], meetCommand(n[1]), "OK"), <-atOnce))
	says(t, n[0], "cluster addslots 1", "OK")
	says(t, n[2], "cluster addslots 1", "OK")
	says(t, n[0], meetCommand(n[2]), "ERR node "+clusterID(t, n[2])+" claims slots that already have an owner: 1")
	says(t, n[2], "cluster delslots 1", "OK")
	says(t, n[0], meetCommand(n[2]), "OK")
	says(t, n[3], meetCommand(n[4]), "OK")
	says(t, n[3], meetCommand(n[0]), "ERR the two nodes belong to different clusters")

	// The founder is the only voter of a pair, and has to pass its vote on.
	says(t, n[4], "cluster reset", "OK")
	says(t, n[3], "cluster addslots 2", "OK")
	says(t, n[4], meetCommand(n[1]), "OK")
	awaitClusterField(t, n[2], "known_nodes", "4")
	awaitClusterField(t, n[3], "known_nodes", "1")
}

func TestOnlyNodesWithTheSecretJoin(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1, 1, "--cluster-secret", "right")
	says(t, c.Nodes[0], "set key 1", "OK")
	for secret, cause := range map[string]string{"wrong": "different cluster-secrets", "": "only one of the two nodes has a cluster-secret"} {
		other := startLoneNodes(t, 1, "--cluster-secret", secret).Nodes[0]
		if got := replyText(other.Do(t.Context(), commandWords(meetCommand(c.Nodes[0]))...)); !strings.Contains(got, cause) {
			t.Errorf("with secret %q: %s", secret, got)
		}
	}
	awaitClusterField(t, c.Nodes[0], "known_nodes", "2")
	testkit.Eventually(t, "the log to give the cause", func() bool { return strings.Contains(c.Nodes[0].Log(), "cluster-secret") })
}

func TestSeedsFormAClusterThatOutlivesItsAddressesAndAVolume(t *testing.T) {
	t.Parallel()
	const size = 4
	firstPort, external := testkit.Ports(t, size), testkit.Ports(t, size)
	var seeds []string
	for i := range size {
		seeds = append(seeds, fmt.Sprint("localhost:", firstPort+i))
	}
	c := &local.Cluster{Nodes: make([]*local.Server, size)}
	for i := size - 1; i >= 0; i-- {
		c.Nodes[i] = testkit.StartServer(t, local.Options{Program: sluice, Port: firstPort + i, Args: withNodeTimeout(
			"--cluster-enabled", "yes", "--appendonly", "yes", "--cluster-seeds", strings.Join(seeds, " "),
			"--cluster-external-port", strconv.Itoa(external+i), "--cluster-announce-external", fmt.Sprint("outside.example:", 7000+i),
		)})
	}
	awaitClusterField(t, c.Nodes[0], "state", "ok")
	if voters := clusterField(t, c.Nodes[0], "raft_voters"); strings.Count(voters, ",") < 2 {
		t.Fatalf("the cluster takes data while only %s vote", voters)
	}
	awaitReady(t, c)
	says(t, c.Nodes[0], "set bar 1", "OK")
	says(t, c.Nodes[0], "get foo", "MOVED 12182 "+c.Nodes[1].Addr())
	outside := testkit.Client(t, net.JoinHostPort(local.Loopback, strconv.Itoa(external)))
	if got := replyText(outside.Do(t.Context(), "get", "foo")); got != "MOVED 12182 outside.example:7001" {
		t.Errorf("an outside client is told %q", got)
	}

	lost := c.Nodes[0]
	ghost := clusterID(t, lost)
	lost.Kill()
	must(t, os.RemoveAll(lost.Dir))
	must(t, lost.Restart(testkit.Context(t)))
	eventuallySays(t, c.Nodes[1], "cluster replicas "+ghost, "ERR Unknown node")
	awaitReady(t, c)
	says(t, lost, "get bar", "MOVED 5061 "+c.Nodes[2].Addr())

	c.Kill()
	firstDir := c.Nodes[0].Dir
	for i, node := range c.Nodes {
		if node.Dir = firstDir; i+1 < size {
			node.Dir = c.Nodes[i+1].Dir
		}
		must(t, node.Restart(testkit.Context(t)))
	}
	awaitReady(t, c)
	if got := testkit.ClusterClient(t, c.Addrs()...).Get(t.Context(), "bar"); got.Val() != "1" {
		t.Fatalf("after every node took another's address: %v", got)
	}
}

func TestClusterStateIsKeptAndDamageStopsTheStart(t *testing.T) {
	t.Parallel()
	server := startSluice(t, "--cluster-enabled", "yes")
	id := clusterID(t, server)
	says(t, server, "cluster addslots 7", "OK")
	must(t, server.Restart(testkit.Context(t)))
	says(t, server, "cluster myid", id)
	says(t, server, "cluster addslots 7", "ERR Slot 7 is already busy")

	path := server.Dir + "/cluster/node.json"
	before, err := os.ReadFile(path)
	must(t, err)
	intruder := runTool(t, sluice.Path, "server", "--cluster-enabled", "yes", "--dir", server.Dir, "--port", strconv.Itoa(testkit.Port(t)))
	if after, _ := os.ReadFile(path); intruder.exitCode == 0 || string(after) != string(before) {
		t.Fatalf("a second server on the directory changed its state to %s: %v", after, intruder)
	}

	server.Kill()
	must(t, os.Truncate(path, 40))
	if err := server.Restart(testkit.Context(t)); err == nil || !strings.Contains(err.Error(), "node.json is damaged") {
		t.Fatalf("start with a damaged state: %v", err)
	}
}
