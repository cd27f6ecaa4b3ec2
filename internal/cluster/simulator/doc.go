// Package simulator runs whole clusters from a seed, in simulated time, and
// consists of tests only.
//
// The state machine, the failover decisions, the ranking of data, the gate's verdicts
// and the choice of voters are the real code. The network, the clocks, Raft, each
// node's memory, log and files, and both kinds of slot move are models, which may do
// whatever their real counterparts may.
//
// A run has three phases. In the first, faults overlap under load. In the second, a few
// nodes stay down or sick, and every shard that has a complete copy must take writes. In
// the third all is healed, and the cluster must converge. checker_test.go lists what
// must hold throughout.
//
// To replay a failure with a trace:
//
//	go test ./internal/cluster/simulator -run Seeds -seed N -v
package simulator
