package value

import "github.com/sluice/sluice/internal/store/page"

// Word is how a record refers to a value that is not a short string: the address
// of its packed page or, with the low bit set, the handle of its header.
type Word uint64

// Word returns the word that stands for v. From then on whoever keeps the word
// owns the value, and releases it through Store.FromWord.
func (v *Value) Word() Word {
	if v.paged == nil {
		return Word(v.packed)
	}
	if v.handle == 0 {
		v.handle = v.store.handles.add(v.paged)
	}
	return Word(v.handle)<<1 | 1
}

// FromWord returns an alias of the value that word stands for.
func (s *Store) FromWord(kind Kind, word Word) Value {
	if word&1 == 0 {
		return Value{store: s, kind: kind, packed: page.Page(word)}
	}
	handle := uint32(word >> 1)
	return Value{store: s, kind: kind, handle: handle, paged: *s.handles.cell(handle)}
}

// FromShort returns a string that is an alias of text, whatever its length.
func (s *Store) FromShort(text []byte) Value {
	return Value{store: s, kind: KindString, short: text}
}
