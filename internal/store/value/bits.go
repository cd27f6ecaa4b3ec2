package value

// bitString is a run of bits, counted from the lowest of its first word.
// A width is from 1 to wordBits.
type bitString []uint64

const wordBits = 64

func wordsFor(bits uint) int { return int((bits + wordBits - 1) / wordBits) }

func lowBits(count uint) uint64 { return 1<<count - 1 }

// word returns the 64 bits from at on. Those past the end are zeros.
func (b bitString) word(at uint) uint64 {
	i, shift := at/wordBits, at%wordBits
	word := b[i] >> shift
	if i+1 < uint(len(b)) {
		word |= b[i+1] << 1 << (wordBits - 1 - shift)
	}
	return word
}

func (b bitString) get(at, width uint) uint64 { return b.word(at) & lowBits(width) }

// put takes a number that fits the width.
func (b bitString) put(at, width uint, n uint64) {
	i, shift := at/wordBits, at%wordBits
	b[i] = b[i]&^(lowBits(width)<<shift) | n<<shift
	if shift+width > wordBits {
		b[i+1] = b[i+1]&^lowBits(shift+width-wordBits) | n>>(wordBits-shift)
	}
}

// insert moves the bits from at on up to make room for n. The last width bits are lost.
func (b bitString) insert(at, width uint, n uint64) {
	moved, kept := b[at/wordBits:], lowBits(at%wordBits)
	first, carry := moved[0], uint64(0)
	for i, word := range moved {
		moved[i], carry = word<<1<<((width-1)%wordBits)|carry, word>>((wordBits-width)%wordBits)
	}
	moved[0] = first&kept | moved[0]&^kept
	b.put(at, width, n)
}

// remove moves the bits from to on down to from. What they leave at the end is undefined.
func (b bitString) remove(from, to uint) {
	moved, kept := b[from/wordBits:], lowBits(from%wordBits)
	first := moved[0]
	for i, at := 0, to-from; at < uint(len(moved))*wordBits; i, at = i+1, at+wordBits {
		moved[i] = moved.word(at)
	}
	moved[0] = first&kept | moved[0]&^kept
}
