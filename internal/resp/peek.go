package resp

// PeekFirstArgs glances over the whole requests at the start of data, and appends
// the first argument of each, which is usually a key, until args is full. It also
// returns how many bytes it passed. It is only a hint, so it checks little, and
// stops at anything but a short array of strings.
func PeekFirstArgs(args [][]byte, data []byte) ([][]byte, int) {
	const maxPeekedArgs = 16
	passed := 0
	for len(args) < cap(args) {
		count, at := peekLength(data, passed, '*')
		if count < 1 || count > maxPeekedArgs {
			break
		}
		var first []byte
		for i := range count {
			length, start := peekLength(data, at, '$')
			if at = start + length + 2; length < 0 || at > len(data) {
				return args, passed
			}
			if i == 1 {
				first = data[start : start+length]
			}
		}
		if passed = at; count > 1 {
			args = append(args, first)
		}
	}
	return args, passed
}

// peekLength reads a header of up to four digits, or returns -1.
func peekLength(data []byte, at int, kind byte) (length, next int) {
	if at >= len(data) || data[at] != kind {
		return -1, at
	}
	for i := at + 1; i < min(len(data), at+6); i++ {
		digit := data[i] - '0'
		if digit > 9 {
			return length, i + 2
		}
		length = length*10 + int(digit)
	}
	return -1, at
}
