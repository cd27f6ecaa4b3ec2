// Package handler is the area of what each command does, a family to a package.
//
// The families under data work on keys. They may import base, redis, config, slots,
// lazyfree, store and engine, and so know nothing of replication, files or the
// cluster. Those under system run the node, and may also import replication,
// persistence, cluster, slots/migration and the data families.
package handler
