// Package cluster is a node's agent in its cluster. It keeps the newest agreed
// state, proposes changes to it, and runs the failover decisions against the
// node's replication.
//
// A node starts as a cluster of one, which needs neither Raft nor gossip. Both
// start when it joins a cluster or founds one.
//
// The area may import base, redis, config, slots, lazyfree and replication, and knows
// nothing of keys or commands. Its decisions are in topology and failover, which do
// no I/O; consensus, gossip and bus carry them between nodes.
package cluster
