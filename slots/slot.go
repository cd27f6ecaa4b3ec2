// Package slots maps keys to Redis Cluster's hash slots, and describes sets of
// slots and who owns them. It depends on nothing else in Sluice.
package slots

import (
	"bytes"
	"fmt"
	"strconv"
)

// Count is the number of hash slots.
const Count = 16384

// Slot is a hash slot, from 0 to Count-1.
type Slot uint16

// Parse reads a slot number in decimal.
func Parse(text string) (Slot, error) {
	n, err := strconv.ParseUint(text, 10, 16)
	if err != nil || n >= Count {
		return 0, fmt.Errorf("%q is not a slot from 0 to %d", text, Count-1)
	}
	return Slot(n), nil
}

// ForKey returns the slot of a key. If the key has a hash tag, which is a
// non-empty text between its first '{' and the next '}', only the tag counts.
func ForKey(key []byte) Slot {
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		if length := bytes.IndexByte(key[open+1:], '}'); length > 0 {
			key = key[open+1 : open+1+length]
		}
	}
	return Slot(crc16(key) % Count)
}
