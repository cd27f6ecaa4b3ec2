// Package migration moves slots between the shards of a cluster while both keep
// serving, and finds the keys that are too big to move in one piece.
//
// A job is an entry in the cluster's state, so it outlives whoever began it. The
// primaries of its two shards run one attempt at a time:
//
//  1. The source sends the slots from frozen views, and then their changes from
//     its change log. The target stages them through its own log, which carries
//     them to its replicas and its AOF, and logs when the copy is whole.
//  2. Once the target is nearly caught up, the source holds requests for those
//     slots and sends the rest. The target seals its copy: it holds the slots too.
//  3. The source proposes the commit, which is refused if either shard has failed
//     over. Both keep holding until the cluster's state shows the outcome.
//  4. The new owner publishes its copy, and the other side drops its own, through their logs.
//
// Nothing but the commit changes who owns the slots, and only the source proposes
// it. So any failure before that point costs no more than the attempt.
//
// The package also has an owner let go of slots outside a job, and keeps a key from being
// written on both sides of a move key by key. docs/design/slot-moves.md has the invariants.
//
// A Mover is made of a node's internal parts, so only package node builds one. Other
// programs move slots with CLUSTER MIGRATESLOTS.
package migration
