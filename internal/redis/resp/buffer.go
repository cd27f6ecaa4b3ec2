package resp

import "github.com/sluice/sluice/internal/base/pace"

// minBufferBytes holds a typical pipeline, so that it takes one read.
const minBufferBytes = 16 << 10

// Buffer holds input between its arrival and its use. It grows only when bytes
// have filled it, at most twofold. The zero value is empty.
type Buffer struct {
	data  []byte
	start int
}

// Unread returns the bytes not yet consumed. They stay in place until Space or Shrink.
func (b *Buffer) Unread() []byte { return b.data[b.start:] }

// Len returns the number of unread bytes.
func (b *Buffer) Len() int { return len(b.data) - b.start }

// Cap returns the size of the buffer's memory.
func (b *Buffer) Cap() int { return cap(b.data) }

// Consume marks n bytes as read.
func (b *Buffer) Consume(n int) { b.start += n }

// Space returns room for more input; Commit then says how much was used. want is
// Parser.Want: it keeps the last step of growth from overshooting a huge argument.
func (b *Buffer) Space(want int) []byte {
	unread := b.Len()
	switch {
	case unread == 0 && cap(b.data) > 0:
		b.data, b.start = b.data[:0], 0
	case cap(b.data)-len(b.data) >= minBufferBytes/4:
	case unread < cap(b.data)/2:
		pace.Copy(b.data, b.Unread())
		b.data, b.start = b.data[:unread], 0
	default:
		size := max(2*unread, minBufferBytes)
		if want > unread+unread/4 {
			size = min(size, want+minBufferBytes)
		}
		b.resize(size)
	}
	return b.data[len(b.data):cap(b.data)]
}

// Commit adds the first n bytes of the latest Space to the unread ones.
func (b *Buffer) Commit(n int) { b.data = b.data[:len(b.data)+n] }

// Shrink gives the memory up if most of it is unused.
func (b *Buffer) Shrink() {
	if unread := b.Len(); unread <= cap(b.data)/4 {
		b.resize(unread)
	}
}

func (b *Buffer) resize(capacity int) { b.MoveTo(make([]byte, capacity)) }

// MoveTo makes the buffer use other memory, which must have room for the unread bytes.
func (b *Buffer) MoveTo(memory []byte) {
	b.data, b.start = memory[:pace.Copy(memory, b.Unread())], 0
}
