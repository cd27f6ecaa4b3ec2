package value

import (
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// Word is how a record refers to a value that is not a short string: the address of
// its packed page or its header, with its form in the low bits.
type Word uint64

// The forms. Blocks are aligned to 8, which leaves three bits for them.
const (
	formPacked Word = iota
	formText
	formList
	formDict
	formZSet
	formTimedHash
	formStream

	formMask = 7
)

func wordOf[T any](header *T, form Word) Word { return Word(arena.RefOf(header)) | form }

func (w Word) block() arena.Ref { return arena.Ref(w &^ formMask) }

// Touch loads the start of the value into the CPU's cache. The caller must use the result.
func (w Word) Touch() int64 {
	if w == 0 {
		return 0
	}
	return int64(w.block().Bytes(1)[0])
}

// header returns nil for a packed page.
func (w Word) header() paged {
	switch w & formMask {
	case formText:
		return arena.Struct[longText](w.block())
	case formList:
		return arena.Struct[longList](w.block())
	case formDict:
		return arena.Struct[dict](w.block())
	case formZSet:
		return arena.Struct[bigZSet](w.block())
	case formTimedHash:
		return arena.Struct[timedHash](w.block())
	case formStream:
		return arena.Struct[pagedStream](w.block())
	}
	return nil
}

// headerBytes is the memory that a header of each form takes.
var headerBytes = [formMask + 1]int64{
	formText: blockBytesOf[longText](), formList: blockBytesOf[longList](), formDict: blockBytesOf[dict](),
	formZSet: blockBytesOf[bigZSet](), formTimedHash: blockBytesOf[timedHash](), formStream: blockBytesOf[pagedStream](),
}

func blockBytesOf[T any]() int64 { return int64(arena.BlockSize(arena.SizeOf[T]())) }

// Word returns the word that stands for v. Whoever keeps the word owns the value, and
// releases it through Store.FromWord.
func (v *Value) Word() Word {
	if v.paged == nil {
		return Word(v.packed)
	}
	return v.paged.word()
}

// FromWord returns an alias of the value that word stands for.
func (s *Store) FromWord(kind Kind, word Word) Value {
	if word&formMask == formPacked {
		return Value{store: s, kind: kind, packed: page.Page(word)}
	}
	return Value{store: s, kind: kind, paged: word.header()}
}

// FromShort returns a string that is an alias of text, whatever its length.
func (s *Store) FromShort(text []byte) Value {
	return Value{store: s, kind: KindString, short: text}
}
