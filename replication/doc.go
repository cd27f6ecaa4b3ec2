// Package replication carries a node's changes to its replicas, and decides when
// a reply may leave.
//
// The [Log] holds the changes as the byte stream that Redis replicas expect. The
// [Gate] holds a reply until the changes behind it are safe. A [Node] speaks
// PSYNC on both sides, with Sluice or with Redis, and changes role when told to:
// who leads, which replicas count and how long a lease lasts are decided elsewhere.
//
// There are two kinds of offset. A log offset is local to this process and only
// grows; the Log, its readers and the Gate use it. A replication offset counts
// the bytes of one history, as in Redis, and jumps at a full sync; [Position] and
// [Status] report it, and it is the one to compare between nodes.
package replication
