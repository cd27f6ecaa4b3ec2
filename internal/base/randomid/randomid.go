// Package randomid makes ids in the form that Redis gives to nodes, runs and
// replication histories.
package randomid

import (
	"crypto/rand"
	"encoding/hex"
)

// Length is the number of hex digits in an id.
const Length = 40

// New returns a fresh id.
func New[ID ~string]() ID {
	var random [Length / 2]byte
	rand.Read(random[:])
	return ID(hex.EncodeToString(random[:]))
}
