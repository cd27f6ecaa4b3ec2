package keyspace

import "bytes"

// maxLocatedKeys bounds the memory that a transaction keeps for locatedKeys.
const maxLocatedKeys = 1024

// locatedKeys remembers where a scope's keys belong, in the order in which they were named.
// Handlers mostly take them in that order, and are spared hashing each again.
type locatedKeys struct {
	keys []locatedKey
	// latest is the index of the key that was last found.
	latest int
}

type locatedKey struct {
	key []byte
	at  location
}

func (l *locatedKeys) add(key []byte, at location) {
	if len(l.keys) < maxLocatedKeys {
		l.keys = append(l.keys, locatedKey{key, at})
	}
}

// find tries only the latest key and the one after it.
func (l *locatedKeys) find(key []byte) (location, bool) {
	if len(l.keys) == 0 {
		return location{}, false
	}
	if !bytes.Equal(key, l.keys[l.latest].key) {
		next := l.latest + 1
		if next == len(l.keys) {
			next = 0
		}
		if !bytes.Equal(key, l.keys[next].key) {
			return location{}, false
		}
		l.latest = next
	}
	return l.keys[l.latest].at, true
}

// forget lets go of the keys, which point into a request.
func (l *locatedKeys) forget() {
	if len(l.keys) > 0 {
		clear(l.keys)
		l.keys, l.latest = l.keys[:0], 0
	}
}
