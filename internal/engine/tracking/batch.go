package tracking

import "bytes"

// maxBatchBytes bounds what a Batch holds back. Each key counts with keyOverheadBytes.
const maxBatchBytes = 256 << 10

// Batch gathers the broadcasts of one transaction, so that a member gets its keys in one message.
// The zero value is ready.
type Batch struct {
	keys      map[audience][][]byte
	sizeBytes int
}

type audience struct {
	member *Member
	origin int64
}

// add sends the key at once if b is nil.
func (b *Batch) add(m *Member, key []byte, origin int64) {
	if b == nil {
		m.invalidate(origin, key)
		return
	}
	to := audience{m, origin}
	keys := b.keys[to]
	// One command often announces several changes to a key.
	if len(keys) > 0 && bytes.Equal(keys[len(keys)-1], key) {
		return
	}
	if b.keys == nil {
		b.keys = map[audience][][]byte{}
	}
	b.keys[to] = append(keys, bytes.Clone(key))
	if b.sizeBytes += keyOverheadBytes + len(key); b.sizeBytes > maxBatchBytes {
		b.Finish()
	}
}

// Finish sends what has been gathered.
func (b *Batch) Finish() {
	for to, keys := range b.keys {
		to.member.invalidate(to.origin, keys...)
	}
	*b = Batch{}
}
