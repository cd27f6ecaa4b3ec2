package lua

// keptScratchBytes is the biggest scratch space that a State keeps between runs.
const keptScratchBytes = 32 << 10

// Buffer builds a string in the State's scratch space. Buffers nest like a stack: only
// the newest may be written to, and each must be finished with Value or Discard unless
// an error is raised.
type Buffer struct {
	s     *State
	start int
}

// NewBuffer starts an empty buffer.
func (s *State) NewBuffer() Buffer { return Buffer{s, len(s.scratch)} }

// Len returns the number of bytes written.
func (b Buffer) Len() int { return len(b.s.scratch) - b.start }

// Byte adds one byte.
func (b Buffer) Byte(c byte) {
	s := b.s
	if len(s.scratch) == cap(s.scratch) {
		s.growScratch(1)
	}
	s.scratch = append(s.scratch, c)
}

// String adds text.
func (b Buffer) String(text string) { b.Bytes(bytesOf(text)) }

// Bytes adds data.
func (b Buffer) Bytes(data []byte) {
	s, end := b.s, len(b.s.scratch)
	if len(data) > cap(s.scratch)-end {
		s.growScratch(len(data))
	}
	s.scratch = s.scratch[:end+len(data)]
	s.Copy(s.scratch[end:], data)
}

// Number adds a number with so many significant digits.
func (b Buffer) Number(f float64, precision int) {
	var digits [32]byte
	b.Bytes(AppendNumber(digits[:0], f, precision))
}

// Text adds a string or a number.
func (b Buffer) Text(v Value) {
	if v.IsNumber() {
		b.Number(v.Float(), NumberPrecision)
	} else {
		b.String(v.Text())
	}
}

// Value finishes the buffer and returns its contents.
func (b Buffer) Value() Value {
	s := b.s
	contents := s.scratch[b.start:]
	if b.start == 0 && len(contents) > max(keptScratchBytes, cap(contents)/2) && len(contents) <= maxStringBytes {
		// A copy would need the memory twice.
		s.scratch = nil
		return Borrow(contents)
	}
	result := s.NewStringFrom(contents)
	b.Discard()
	return result
}

// Discard finishes the buffer and drops its contents.
func (b Buffer) Discard() { b.s.truncateScratch(b.start) }

func (s *State) truncateScratch(length int) {
	s.scratch = s.scratch[:length]
	if length == 0 && cap(s.scratch) > keptScratchBytes {
		s.scratch = nil
	}
}

func (s *State) growScratch(moreBytes int) {
	size := max(len(s.scratch)+moreBytes+256, cap(s.scratch)+cap(s.scratch)/2)
	s.chargeReachable(size - cap(s.scratch))
	grown := make([]byte, len(s.scratch), size)
	s.Copy(grown, s.scratch)
	s.scratch = grown
}
