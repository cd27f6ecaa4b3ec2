package snapshot

import (
	"slices"

	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/store/value"
)

func init() { register(codec{value.KindString, rdb.String, writeString, readString}) }

// maxJoinedBytes is the length up to which a paged string is copied to one
// piece, since only that can be compressed.
const maxJoinedBytes = 128 << 10

func writeString(e *encoder, v *value.Value) {
	text := v.Text()
	if text.Len() <= maxJoinedBytes {
		whole, isShort := text.Short()
		if !isShort {
			e.text = slices.Grow(e.text[:0], text.Len())[:text.Len()]
			whole = e.text[:text.ReadAt(e.text, 0)]
		}
		e.String(whole)
		e.step(len(whole))
		return
	}
	pieces := func(yield func([]byte) bool) {
		for piece := range text.Pieces(0, text.Len()) {
			if !yield(piece) || !e.step(len(piece)) {
				return
			}
		}
	}
	// Zeros that take no memory must not fill the disk.
	if text.IsSparse() {
		e.SparseString(text.Len(), pieces)
		return
	}
	e.BeginString(text.Len())
	for piece := range pieces {
		e.Piece(piece)
	}
}

func readString(d *decoder, from *rdb.Value, v *value.Value) error {
	return from.ReadString(func(piece []byte, total int64) error {
		if total <= value.MaxShortBytes {
			d.text = append(d.text[:0], piece...)
			*v = d.store.NewText(d.text)
		} else {
			v.Text().AppendSparse(piece)
		}
		return d.added(len(piece), true)
	})
}
