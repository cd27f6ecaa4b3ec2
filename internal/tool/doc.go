// Package tool is the area of the programs that talk to nodes from outside: up, the
// resharding tools, backups and imports, the lab and the benchmarks.
//
// It may import base, redis, config, slots, lazyfree and cluster/topology, and so
// knows nothing of a node's insides. Packages client, reshard, source, importer, backup,
// follow and verify work on any cluster, and never import local, lab or bench, which start their own.
package tool
