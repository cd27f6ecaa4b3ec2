// Package persistence decides when a node's data goes to disk and how it comes
// back: the load at the start, snapshots and their save points, turning the
// append-only file on and off, and refusing writes while the disk fails.
//
// Snapshots and rewrites read frozen views, so they may run at the same time.
//
// The area may import base, redis, config, slots, lazyfree, store and replication. It
// knows nothing of commands: whoever makes a Manager says how to run them.
package persistence
