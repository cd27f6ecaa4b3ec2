package testkit

import (
	"slices"
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/sluice/sluice/internal/tool/local"
)

// failureLogLines is how much of each server's log a failed test shows.
const failureLogLines = 40

// The client library logs errors that it also returns, and servers here are often down on purpose.
func init() { logging.Disable() }

// Port reserves a loopback port, and its bus port, until the test ends. No
// other test gets it, in this process or another.
func Port(t testing.TB) int {
	t.Helper()
	return Ports(t, 1)
}

// Ports is Port for a run of consecutive ports. It returns the first.
func Ports(t testing.TB, count int) int {
	t.Helper()
	ports, err := local.ReservePorts(count)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(ports.Release)
	return ports.First
}

// Redis returns the real redis-server.
func Redis(t testing.TB) local.Program {
	t.Helper()
	return local.Program{Path: NeedTool(t, "redis-server")}
}

// StartRedis starts a real Redis; see StartServer.
func StartRedis(t testing.TB, args ...string) *local.Server {
	t.Helper()
	return StartServer(t, local.Options{Program: Redis(t), Args: args})
}

// StartServer runs a server until the test ends. Unless the options say
// otherwise, it gets a free port, an empty directory, no save points and no
// delay before a full sync.
func StartServer(t testing.TB, options local.Options) *local.Server {
	t.Helper()
	if options.Port == 0 {
		options.Port = Port(t)
	}
	if options.Dir == "" {
		options.Dir = t.TempDir()
	}
	options.Args = withTestDefaults(options.Args)
	server, err := local.Start(Context(t), options)
	if err != nil {
		t.Fatal(err)
	}
	endWithTest(t, server)
	return server
}

// StartNodes runs the nodes of a cluster until the test ends, with the
// defaults of StartServer, and leaves it to the caller to join them.
func StartNodes(t testing.TB, options local.ClusterOptions) *local.Cluster {
	t.Helper()
	if options.FirstPort == 0 {
		options.FirstPort = Ports(t, options.Size())
	}
	if options.Dir == "" {
		options.Dir = t.TempDir()
	}
	options.Args = withTestDefaults(options.Args)
	cluster, err := local.StartNodes(Context(t), options)
	if err != nil {
		t.Fatal(err)
	}
	for _, node := range cluster.Nodes {
		endWithTest(t, node)
	}
	t.Cleanup(cluster.Kill)
	return cluster
}

// StartCluster is StartNodes followed by forming the cluster.
func StartCluster(t testing.TB, options local.ClusterOptions) *local.Cluster {
	t.Helper()
	cluster := StartNodes(t, options)
	if err := cluster.Form(Context(t)); err != nil {
		t.Fatal(err)
	}
	return cluster
}

func withTestDefaults(args []string) []string {
	return slices.Concat(local.HarnessArgs, args)
}

// endWithTest kills the server after the test, and fails the test if the
// server ever crashed: a failover would otherwise hide that.
func endWithTest(t testing.TB, server *local.Server) {
	t.Cleanup(func() {
		server.Kill()
		if crash := server.Crash(); crash != "" {
			t.Errorf("%s crashed:\n%s", server.Addr(), crash)
		} else if t.Failed() {
			t.Logf("log of %s:\n%s", server.Addr(), server.LogTail(failureLogLines))
		}
	})
}

// Client returns a client of one server that speaks RESP2 and never retries.
func Client(t testing.TB, addr string) *redis.Client {
	client := local.NewClient(addr)
	t.Cleanup(func() { client.Close() })
	return client
}

// ClusterClient returns go-redis's cluster client with its default settings,
// but for patience with a busy machine.
func ClusterClient(t testing.TB, addrs ...string) *redis.ClusterClient {
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs, ReadTimeout: Patience})
	t.Cleanup(func() { client.Close() })
	return client
}
