package value

import (
	"bytes"
	"iter"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// MaxShortBytes is the length up to which a string can live in its key's record.
const MaxShortBytes = 4 * MaxPageBytes

// Text is a Value of KindString.
type Text Value

// Text gives access to a string.
func (v *Value) Text() *Text { return (*Text)(v) }

// NewText returns a string holding text. A short one is an alias of text until
// the keyspace stores it; a long one is copied to pages, which takes time.
func (s *Store) NewText(text []byte) Value {
	if len(text) <= s.textPageBytes() {
		return s.FromShort(text[:len(text):len(text)])
	}
	v := s.New(KindString)
	v.Text().WriteAt(text, 0)
	return v
}

// textPageBytes leaves room for the header, so that a full page fills its block.
func (s *Store) textPageBytes() int { return 4*s.Limits().PageBytes - page.HeaderBytes }

// Len returns the length in bytes.
func (t *Text) Len() int { return (*Value)(t).Len() }

// Short returns the contents if they are in one piece, outside pages.
func (t *Text) Short() ([]byte, bool) { return t.short, t.paged == nil }

// Pieces yields the bytes from start up to end, in order, in pieces of at most
// MaxShortBytes. The caller must not write to them.
func (t *Text) Pieces(start, end int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		end := min(end, t.Len())
		for at := start; at < end; {
			piece := t.pieceAt(at)
			piece = piece[:min(len(piece), end-at)]
			if !yield(piece) {
				return
			}
			at += len(piece)
		}
	}
}

// IsSparse reports whether a good part of the string is zeros that take no memory.
func (t *Text) IsSparse() bool {
	return t.paged != nil && (*Value)(t).SizeBytes() < int64(t.Len()-t.Len()/4)
}

// Patches yields the offsets and bytes that turn an empty string into this one, with the
// runs of zeros that AppendSparse would not store left out. The caller must not write to them.
func (t *Text) Patches() iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		at, patchedTo := 0, 0
		for piece := range t.Pieces(0, t.Len()) {
			if !bytes.Equal(piece, zeros[:len(piece)]) {
				patch := bytes.TrimRight(piece, "\x00")
				if patchedTo = at + len(patch); !yield(at, patch) {
					return
				}
			}
			at += len(piece)
		}
		if patchedTo < at {
			yield(at-1, zeros[:1])
		}
	}
}

func (t *Text) pieceAt(offset int) []byte {
	if t.paged == nil {
		return t.short[offset:]
	}
	return t.paged.(*longText).pieceAt(offset)
}

// ReadAt copies the bytes at offset to dst and returns how many there were.
func (t *Text) ReadAt(dst []byte, offset int) int {
	var pacer pace.Pacer
	done := 0
	for piece := range t.Pieces(offset, offset+len(dst)) {
		done += copy(dst[done:], piece)
		pacer.Steps(len(piece) >> 12)
	}
	return done
}

// Bytes returns the whole string: an alias of a short one, a copy of a long one.
func (t *Text) Bytes() []byte {
	if t.paged == nil {
		return t.short
	}
	whole := make([]byte, t.Len())
	t.ReadAt(whole, 0)
	return whole
}

// WriteAt copies src to offset. If the string ends before offset it is padded
// with zeros, which take no memory in a long string.
func (t *Text) WriteAt(src []byte, offset int) {
	end := offset + len(src)
	if t.paged == nil {
		if pageBytes := t.store.textPageBytes(); end > pageBytes {
			long := arena.Place(t.store.arena, longText{owner: (*Value)(t).owner(), pageBytes: pageBytes})
			long.writeAt(t.short, 0)
			(*Value)(t).becomePaged(long)
		} else {
			t.short = append(t.short, zeros[:max(0, end-len(t.short))]...)
			copy(t.short[offset:], src)
			return
		}
	}
	t.paged.(*longText).writeAt(src, offset)
}

// Append adds src at the end.
func (t *Text) Append(src []byte) { t.WriteAt(src, t.Len()) }

// AppendSparse is Append that stores no zeros at the end of a page, so that the
// copy of a sparse string is sparse too.
func (t *Text) AppendSparse(src []byte) {
	offset, pageBytes := t.Len(), t.store.textPageBytes()
	t.WriteAt(nil, offset+len(src))
	var pacer pace.Pacer
	for len(src) > 0 {
		part := src[:min(len(src), pageBytes-offset%pageBytes)]
		if !bytes.Equal(part, zeros[:len(part)]) {
			t.WriteAt(bytes.TrimRight(part, "\x00"), offset)
		}
		src, offset = src[len(part):], offset+len(part)
		pacer.Steps(1 + len(part)>>12)
	}
}
