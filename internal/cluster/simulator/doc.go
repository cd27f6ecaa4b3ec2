// Package simulator runs whole clusters from a seed, in simulated time, and
// consists of tests only.
//
// The state machine, the failover decisions and the choice of voters are the
// real code. The network, the clocks, Raft, replication and the transfer of a
// slot are models, which may do whatever their real counterparts may.
//
// A run injects faults under load, then heals everything. Throughout, a slot has
// at most one serving primary, no acknowledged write is lost and no read is
// stale. In the end the cluster must converge.
//
// To replay a failure with a trace:
//
//	go test ./internal/cluster/simulator -run Seeds -seed N -v
package simulator
