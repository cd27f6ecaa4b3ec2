package lualib

// byteSet has a bit for each byte value.
type byteSet [4]uint64

func (s *byteSet) has(c byte) bool { return s[c>>6]>>(c&63)&1 != 0 }

func (s *byteSet) addRange(low, high byte) {
	for c := int(low); c <= int(high); c++ {
		s[c>>6] |= 1 << (c & 63)
	}
}

func (s *byteSet) addSet(other *byteSet) {
	for i := range s {
		s[i] |= other[i]
	}
}

func (s *byteSet) inverse() *byteSet { return &byteSet{^s[0], ^s[1], ^s[2], ^s[3]} }

// rangeSet returns the union of ranges, each given as its first and last byte.
func rangeSet(bounds string) *byteSet {
	set := new(byteSet)
	for i := 0; i < len(bounds); i += 2 {
		set.addRange(bounds[i], bounds[i+1])
	}
	return set
}

var (
	anyByte = rangeSet("\x00\xff")
	// literalSets has what a byte stands for alone, and escapedSets after a %.
	literalSets, escapedSets = namedSets()
)

func namedSets() (literal, escaped [256]*byteSet) {
	for c := range literal {
		literal[c] = new(byteSet)
		literal[c].addRange(byte(c), byte(c))
	}
	escaped = literal
	for letter, bounds := range map[byte]string{
		'a': "AZaz", 'c': "\x00\x1f\x7f\x7f", 'd': "09", 'l': "az", 'p': "!/:@[`{~",
		's': "\t\r  ", 'u': "AZ", 'w': "09AZaz", 'x': "09AFaf", 'z': "\x00\x00",
	} {
		escaped[letter] = rangeSet(bounds)
		escaped[toUpper(letter)] = escaped[letter].inverse()
	}
	return literal, escaped
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func toLower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c - 'A' + 'a'
	}
	return c
}

func toUpper(c byte) byte {
	if 'a' <= c && c <= 'z' {
		return c - 'a' + 'A'
	}
	return c
}
