package btree

import (
	"bytes"
	"encoding/binary"
)

const prefixBytes = 8

// keyPrefix returns the first bytes of head followed by tail, padded with zeros.
// Keys with different prefixes are in the order of their prefixes.
func keyPrefix(head, tail []byte) uint64 {
	if len(head) >= prefixBytes {
		return binary.BigEndian.Uint64(head)
	}
	var prefix uint64
	tail = tail[:min(len(tail), prefixBytes-len(head))]
	for _, b := range head {
		prefix = prefix<<8 | uint64(b)
	}
	for _, b := range tail {
		prefix = prefix<<8 | uint64(b)
	}
	return prefix << (8 * (prefixBytes - len(head) - len(tail)))
}

// soughtKey is head followed by tail.
type soughtKey struct {
	head, tail []byte
	prefix     uint64
}

// follows reports whether k sorts after key.
func (k *soughtKey) follows(key []byte) bool {
	if prefix := keyPrefix(key, nil); prefix != k.prefix {
		return k.prefix > prefix
	}
	n := min(len(key), len(k.head))
	if order := bytes.Compare(k.head, key[:n]); order != 0 {
		return order > 0
	}
	return bytes.Compare(k.tail, key[n:]) > 0
}

// Search returns how many items have a key that sorts before head followed by
// tail. The items must be in the byte order of their keys.
func (t *Tree) Search(head, tail []byte) int {
	key := soughtKey{head: head, tail: tail, prefix: keyPrefix(head, tail)}
	before := 0
	s := &t.root
	for s.branch != 0 {
		children := s.children()
		low, high := 1, len(children)
		for low < high {
			if middle := (low + high) / 2; t.startsBefore(&children[middle], &key) {
				low = middle + 1
			} else {
				high = middle
			}
		}
		for i := range low - 1 {
			before += children[i].items
		}
		s = &children[low-1]
	}
	if s != &t.root {
		// Bisecting a cold leaf would miss the cache step after step.
		s.leaf.Page().Touch(min(int(s.bytes), int(t.pageBytes)))
	}
	var leaf openLeaf
	leaf.open(s.leaf)
	low, high := 0, s.items
	for low < high {
		if middle := (low + high) / 2; key.follows(leaf.at(middle)[t.keyOffset:]) {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return before + low
}

func (t *Tree) startsBefore(s *subtree, key *soughtKey) bool {
	if s.prefix != key.prefix {
		return s.prefix < key.prefix
	}
	for s.branch != 0 {
		s = &s.children()[0]
	}
	return key.follows(s.leaf.At(0)[t.keyOffset:])
}
