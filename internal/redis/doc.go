// Package redis is the area of what must match Redis byte for byte: the protocol, the RDB
// format, the text of INFO, patterns, geohashes, HyperLogLog and long doubles.
//
// It may import base. It holds no keys and no connections.
package redis
