package config

import (
	"errors"
	"fmt"
	"time"
)

const busPortOffset = 10000

// Cluster covers membership, failure detection and the addresses that clients are told.
type Cluster struct {
	ClusterEnabled     bool
	ClusterPort        int // 0: see BusPort
	ClusterNodeTimeout time.Duration
	ClusterSecret      string

	ClusterAnnounceIP            string
	ClusterAnnounceHostname      string
	ClusterAnnouncePort          int
	ClusterAnnounceBusPort       int
	ClusterPreferredEndpointType string // ip, hostname or unknown-endpoint

	ClusterRequireFullCoverage bool
	ClusterAllowReadsWhenDown  bool
	ClusterReplicaNoFailover   bool
}

func (c *Cluster) options() []option {
	return []option{
		boolean(&c.ClusterEnabled, "cluster-enabled", "no", "Run as a node of a cluster.").fixed(),
		integer(&c.ClusterPort, "cluster-port", 0, 0, maxPort, "Port of the bus, which carries gossip and Raft; 0 for `port` + 10000.").fixed(),
		duration(&c.ClusterNodeTimeout, "cluster-node-timeout", 1000, 1, time.Millisecond, "How long a node may be silent before it counts as failed."),
		text(&c.ClusterSecret, "cluster-secret", "", "Shared secret that authenticates and encrypts traffic between nodes.").fixed().secret().refused("traffic between nodes is not authenticated"),

		text(&c.ClusterAnnounceIP, "cluster-announce-ip", "", "Address that clients and other nodes are told.").check(func() error { return checkHost(c.ClusterAnnounceIP, ":%_") }),
		text(&c.ClusterAnnounceHostname, "cluster-announce-hostname", "", "Host name that clients are told.").check(func() error { return checkHost(c.ClusterAnnounceHostname, "") }),
		integer(&c.ClusterAnnouncePort, "cluster-announce-port", 0, 0, maxPort, "Client port that is announced; 0 for `port`."),
		integer(&c.ClusterAnnounceBusPort, "cluster-announce-bus-port", 0, 0, maxPort, "Bus port that is announced; 0 for the one in use."),
		enum(&c.ClusterPreferredEndpointType, "cluster-preferred-endpoint-type", "ip", []string{"ip", "hostname", "unknown-endpoint"}, "How redirects and CLUSTER SLOTS name a node."),

		boolean(&c.ClusterRequireFullCoverage, "cluster-require-full-coverage", "yes", "Refuse all keys while some slot is not served."),
		boolean(&c.ClusterAllowReadsWhenDown, "cluster-allow-reads-when-down", "no", "Answer reads while the cluster is down."),
		boolean(&c.ClusterReplicaNoFailover, "cluster-replica-no-failover", "no", "Never promote this replica automatically.").alias("cluster-slave-no-failover"),
	}
}

// BusPort returns the port that the cluster bus listens on.
func (c *Config) BusPort() int {
	if c.ClusterPort != 0 {
		return c.ClusterPort
	}
	return c.Port + busPortOffset
}

// checkCluster reports options that cannot go together with cluster mode.
func (c *Config) checkCluster() error {
	switch {
	case !c.ClusterEnabled:
		return nil
	case c.ReplicaOf != "":
		return errors.New("replicaof is not allowed in cluster mode; use CLUSTER REPLICATE")
	case c.BusPort() > maxPort:
		return fmt.Errorf("port %d puts the cluster bus on port %d; choose a port up to %d, or set cluster-port", c.Port, c.BusPort(), maxPort-busPortOffset)
	}
	return nil
}
