// Package resp reads and writes the Redis wire protocol, versions 2 and 3.
//
// Writer builds replies, Parser splits a client's requests, and Reader takes
// commands or replies from a stream. redcon does the splitting and the RESP2
// encoding; this package checks every length before redcon sees it and adds the
// RESP3 types. No declared length allocates ahead of the bytes that arrive.
package resp
