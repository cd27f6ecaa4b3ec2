// Package config reads Redis's configuration syntax into a typed [Config] and
// keeps it current while a node runs.
//
// Each option is described once, beside its field, in the file of its area.
// That table drives the parser, --help, CONFIG GET, SET and REWRITE, and
// docs/reference/options.md. After changing it, run go generate ./internal/config.
//
// The area may import base and redis. It knows nothing of keys or the cluster.
package config
