// Package engine is the area between a socket and a handler: connections, the command
// table and its dispatcher, users, scripts, channels and client-side caching.
//
// It may import base, redis, config, slots, lazyfree and store. It knows nothing of
// replication, files or the cluster, which package node plugs into the dispatcher.
package engine
