package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	busPortOffset   = 10000
	maxSeedReplicas = 100
	maxLevelLimit   = 1000
)

// Cluster covers membership, failure detection and the addresses that clients are told.
type Cluster struct {
	ClusterEnabled         bool
	ClusterPort            int // 0: see BusPort
	ClusterNodeTimeout     time.Duration
	ClusterSecret          string
	ClusterRecoveryTimeout time.Duration // 0: none
	ClusterLevelLimit      int           // 0: none

	ClusterSeeds        []string
	ClusterSeedReplicas int

	ClusterExternalPort     int // 0: no external listener
	ClusterAnnounceExternal string
	ClusterAnnounceHTTP     string

	ClusterAnnounceIP            string
	ClusterAnnounceHostname      string
	ClusterAnnouncePort          int
	ClusterAnnounceTLSPort       int
	ClusterAnnounceBusPort       int
	ClusterPreferredEndpointType string // ip, hostname or unknown-endpoint

	ClusterRequireFullCoverage bool
	ClusterAllowReadsWhenDown  bool
	ClusterReplicaNoFailover   bool
	ClusterSlotStatsEnabled    bool
}

func (c *Cluster) options() []option {
	return []option{
		boolean(&c.ClusterEnabled, "cluster-enabled", "no", "Run as a node of a cluster.").fixed(),
		integer(&c.ClusterPort, "cluster-port", 0, 0, maxPort, "Port of the bus, which carries gossip and Raft; 0 for 10000 above `port`, or above `tls-port` if that is the only one.").fixed(),
		duration(&c.ClusterNodeTimeout, "cluster-node-timeout", 1000, 1, time.Millisecond, "How long a node may be silent before it counts as failed.").redisRange(0, maxInt64),
		text(&c.ClusterSecret, "cluster-secret", "", "Shared secret that authenticates and encrypts traffic between nodes.").fixed().secret(),
		duration(&c.ClusterRecoveryTimeout, "cluster-recovery-timeout", 0, 0, time.Millisecond, "How long a shard with no complete copy waits for absent nodes before it accepts a loss, as a cache may; 0 for ever."),
		integer(&c.ClusterLevelLimit, "cluster-level-limit", 0, 0, maxLevelLimit, "Highest level that this node lets its cluster rise to, so that an older build can still come back; 0 for no limit."),

		list(&c.ClusterSeeds, "cluster-seeds", "", "host:port[@bus-port] ...", "Nodes that form the cluster by themselves, primaries first. Give every node the same list.").fixed().check(c.checkSeeds),
		integer(&c.ClusterSeedReplicas, "cluster-seed-replicas", 1, 0, maxSeedReplicas, "Replicas for each primary among the seeds.").fixed(),

		integer(&c.ClusterExternalPort, "cluster-external-port", 0, 0, maxPort, "Second client port, for clients outside the nodes' network; 0 for none. With `port 0` it speaks TLS, as `tls-port` does.").fixed(),
		text(&c.ClusterAnnounceExternal, "cluster-announce-external", "", "The host:port at which outside clients reach this node's `cluster-external-port`.").check(checkEndpoint(&c.ClusterAnnounceExternal)),
		text(&c.ClusterAnnounceHTTP, "cluster-announce-http", "", "The host:port at which browsers reach this node's `http-port`, if not at its announced address. Another node's dashboard goes on there.").check(checkEndpoint(&c.ClusterAnnounceHTTP)),

		text(&c.ClusterAnnounceIP, "cluster-announce-ip", "", "Address that clients and other nodes are told.").check(func() error { return checkHost(c.ClusterAnnounceIP, ":%_") }),
		text(&c.ClusterAnnounceHostname, "cluster-announce-hostname", "", "Host name that clients are told.").check(func() error { return checkHost(c.ClusterAnnounceHostname, "") }),
		integer(&c.ClusterAnnouncePort, "cluster-announce-port", 0, 0, maxPort, "Client port that is announced; 0 for `port`."),
		integer(&c.ClusterAnnounceTLSPort, "cluster-announce-tls-port", 0, 0, maxPort, "Port that TLS clients are told; 0 for `tls-port` or, under `tls-cluster`, for `cluster-announce-port` if that is set."),
		integer(&c.ClusterAnnounceBusPort, "cluster-announce-bus-port", 0, 0, maxPort, "Bus port that is announced; 0 for the one in use."),
		enum(&c.ClusterPreferredEndpointType, "cluster-preferred-endpoint-type", "ip", []string{"ip", "hostname", "unknown-endpoint"}, "How redirects and CLUSTER SLOTS name a node."),

		boolean(&c.ClusterRequireFullCoverage, "cluster-require-full-coverage", "yes", "Refuse all keys while some slot is not served."),
		boolean(&c.ClusterAllowReadsWhenDown, "cluster-allow-reads-when-down", "no", "Answer reads while the cluster is down."),
		boolean(&c.ClusterReplicaNoFailover, "cluster-replica-no-failover", "no", "Never promote this replica automatically.").alias("cluster-slave-no-failover"),
		boolean(&c.ClusterSlotStatsEnabled, "cluster-slot-stats-enabled", "yes", "Count the commands, time and network bytes of each slot, for CLUSTER SLOT-STATS."),
	}
}

// BusPort returns the port that the cluster bus listens on.
func (c *Config) BusPort() int {
	if c.ClusterPort != 0 {
		return c.ClusterPort
	}
	return cmp.Or(c.Port, c.TLSPort) + busPortOffset
}

// AnnouncedTLSPort returns the port that TLS clients are told, or 0 if the node has none.
func (c *Config) AnnouncedTLSPort() int {
	if c.TLSPort == 0 {
		return 0
	}
	if c.TLSCluster {
		// Before Redis had an option for each port, this one meant the cluster's main port.
		return cmp.Or(c.ClusterAnnounceTLSPort, c.ClusterAnnouncePort, c.TLSPort)
	}
	return cmp.Or(c.ClusterAnnounceTLSPort, c.TLSPort)
}

// checkCluster reports options that cannot go together with cluster mode.
func (c *Config) checkCluster() error {
	switch {
	case !c.ClusterEnabled:
		return nil
	case c.ReplicaOf != "":
		return errors.New("replicaof is not allowed in cluster mode; use CLUSTER REPLICATE")
	case c.renamesAny("auth", "psync", "replconf"):
		return errors.New("rename-command cannot take AUTH, PSYNC or REPLCONF from a cluster, whose replicas need them; use ACL rules")
	case c.BusPort() > maxPort:
		return fmt.Errorf("port %d puts the cluster bus on port %d; choose a port up to %d, or set cluster-port", c.BusPort()-busPortOffset, c.BusPort(), maxPort-busPortOffset)
	case len(c.ClusterSeeds)%(c.ClusterSeedReplicas+1) != 0:
		return fmt.Errorf("%d cluster-seeds do not divide into shards of one primary and %d replicas; see cluster-seed-replicas", len(c.ClusterSeeds), c.ClusterSeedReplicas)
	case c.ClusterExternalPort != 0 && c.ClusterAnnounceExternal == "":
		return errors.New("cluster-external-port needs cluster-announce-external")
	}
	return nil
}

// SeedBusAddresses returns the host:port of each seed's bus.
func (c *Cluster) SeedBusAddresses() []string {
	addresses := make([]string, len(c.ClusterSeeds))
	for i, seed := range c.ClusterSeeds {
		addresses[i], _ = seedBusAddress(seed) // checked when the option was set
	}
	return addresses
}

func (c *Cluster) checkSeeds() error {
	for i, seed := range c.ClusterSeeds {
		if _, err := seedBusAddress(seed); err != nil {
			return fmt.Errorf("seed %q: %w", seed, err)
		}
		if slices.Contains(c.ClusterSeeds[:i], seed) {
			return fmt.Errorf("seed %q is listed twice", seed)
		}
	}
	return nil
}

// checkEndpoint accepts host:port, or nothing.
func checkEndpoint(endpoint *string) func() error {
	return func() (err error) {
		if *endpoint != "" {
			_, _, err = splitEndpoint(*endpoint)
		}
		return err
	}
}

func seedBusAddress(seed string) (string, error) {
	endpoint, busPort, hasBusPort := strings.Cut(seed, "@")
	host, port, err := splitEndpoint(endpoint)
	if err != nil {
		return "", err
	}
	if !hasBusPort {
		busPort = strconv.FormatInt(port+busPortOffset, 10)
	}
	if _, err := parseInteger(busPort, 1, maxPort); err != nil {
		return "", fmt.Errorf("bus port %s: %w", busPort, err)
	}
	return net.JoinHostPort(host, busPort), nil
}

func splitEndpoint(endpoint string) (host string, port int64, err error) {
	host, portText, err := net.SplitHostPort(endpoint)
	if err != nil || host == "" {
		return "", 0, errors.New("expected host:port")
	}
	port, err = parseInteger(portText, 1, maxPort)
	return host, port, errors.Join(err, checkHost(host, ":%_"))
}
