// Package digest computes what DEBUG DIGEST returns, by Redis 7.2's algorithm, so
// that equal data gives equal digests on Sluice and on Redis.
//
// A digest covers names, types, elements and whether something expires. It leaves
// out when, and a stream's consumer groups. Every function here paces itself, and
// must be called with no lock held.
package digest

import (
	"crypto/sha1"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"iter"
	"slices"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// Sum is a digest. That of no data is the zero Sum.
type Sum [sha1.Size]byte

func (s Sum) String() string { return hex.EncodeToString(s[:]) }

// Dataset digests databases, which must be added in order.
type Dataset struct{ hasher }

// Sum returns the digest so far.
func (d *Dataset) Sum() Sum { return d.sum }

// Add adds the keys of one database.
func (d *Dataset) Add(number int, entries iter.Seq[*keyspace.Entry]) {
	key, empty := hasher{pacer: new(pace.Pacer)}, true
	d.pacer = key.pacer
	for entry := range entries {
		if empty {
			d.chainNumber(uint32(number))
		}
		key.sum, empty = Sum{}, false
		key.chain(entry.Key)
		key.addValue(&entry.Value, entry.ExpiresAt != keyspace.NoExpiry)
		d.toggle(key.sum[:])
	}
}

// Value returns the digest of one value, without its key's name.
func Value(v *value.Value, expires bool) Sum {
	h := hasher{pacer: new(pace.Pacer)}
	if v.Exists() {
		h.addValue(v, expires)
	}
	return h.sum
}

type hasher struct {
	sum   Sum
	pacer *pace.Pacer
}

// bytesPerStep is about a microsecond of SHA-1.
const bytesPerStep = 512

// sumOfPieces keeps a huge input from running unpaced.
func (h *hasher) sumOfPieces(pieces iter.Seq[[]byte]) Sum {
	state := sha1.New()
	for piece := range pieces {
		state.Write(piece)
		h.pacer.Steps(1 + len(piece)/bytesPerStep)
	}
	return Sum(state.Sum(nil))
}

func (h *hasher) sumOf(data []byte) Sum {
	if len(data) > value.MaxShortBytes {
		return h.sumOfPieces(slices.Chunk(data, value.MaxShortBytes))
	}
	h.pacer.Steps(1 + len(data)/bytesPerStep)
	return sha1.Sum(data)
}

// toggle adds data in a way that ignores order.
func (h *hasher) toggle(data []byte) { h.toggleSum(h.sumOf(data)) }

func (h *hasher) toggleSum(s Sum) { subtle.XORBytes(h.sum[:], h.sum[:], s[:]) }

// chain adds data in a way that depends on order.
func (h *hasher) chain(data []byte) { h.chainSum(h.sumOf(data)) }

func (h *hasher) chainSum(s Sum) {
	h.toggleSum(s)
	h.sum = sha1.Sum(h.sum[:])
}

func (h *hasher) chainNumber(n uint32) { h.chain(binary.BigEndian.AppendUint32(nil, n)) }
