package stdlib

import "github.com/sluice/sluice/internal/engine/lua"

// Bytes are classified as in C's default locale.

func isDigit(c byte) bool  { return c >= '0' && c <= '9' }
func isLower(c byte) bool  { return c >= 'a' && c <= 'z' }
func isUpper(c byte) bool  { return c >= 'A' && c <= 'Z' }
func isLetter(c byte) bool { return isLower(c) || isUpper(c) }

func toLower(c byte) byte {
	if isUpper(c) {
		return c - 'A' + 'a'
	}
	return c
}

func toUpper(c byte) byte {
	if isLower(c) {
		return c - 'a' + 'A'
	}
	return c
}

// byteSet has a bit for each byte.
type byteSet [4]uint64

func (set *byteSet) has(c byte) bool { return set[c/64]>>(c%64)&1 != 0 }
func (set *byteSet) add(c byte)      { set[c/64] |= 1 << (c % 64) }

// escapeClasses holds what "%" and each byte match. Any but a class's letter matches itself.
var escapeClasses = func() (classes [256]byteSet) {
	named := map[byte]func(byte) bool{
		'a': isLetter, 'd': isDigit, 'l': isLower, 's': lua.IsSpace, 'u': isUpper,
		'c': func(c byte) bool { return c < ' ' || c == 0x7f },
		'p': func(c byte) bool { return c > ' ' && c < 0x7f && !isLetter(c) && !isDigit(c) },
		'w': func(c byte) bool { return isLetter(c) || isDigit(c) },
		'x': func(c byte) bool { return digitValue(c) < 16 },
		'z': func(c byte) bool { return c == 0 },
	}
	for i := range classes {
		letter := byte(i)
		belongs := named[toLower(letter)]
		if belongs == nil {
			classes[i].add(letter)
			continue
		}
		for c := range 256 {
			if belongs(byte(c)) == isLower(letter) {
				classes[i].add(byte(c))
			}
		}
	}
	return classes
}()
