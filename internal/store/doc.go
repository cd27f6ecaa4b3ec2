// Package store is the area of the keys in memory: the allocator, pages and trees, the
// values built on them, and the keyspace with its transactions, views and expiry.
//
// It may import base, redis, config, slots and lazyfree. It knows nothing of
// connections, replicas or files: changes leave it through keyspace.Journal.
package store
