package server

import (
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sluice/sluice/internal/base/pace"
)

// A huge request is read into a mapping of its own, outside Go's heap. That costs memory
// only as its bytes arrive, needs no copy to grow, and goes back to the OS at once.

const (
	hugeRequestBytes = 8 << 20
	// arrivedBeforeMapping keeps a mere claim of a length from taking a mapping.
	arrivedBeforeMapping = 256 << 10
	// mappingSlackBytes keeps the buffer from growing by itself.
	mappingSlackBytes = 64 << 10
	// discardStepBytes keeps each call short, since the kernel locks the address space for it.
	discardStepBytes = 4 << 20
)

// mapIfHuge makes room for the unfinished request. Without a mapping, the buffer grows as usual.
func (c *Conn) mapIfHuge() {
	needed := max(c.parser.Want(), c.input.Len()) + mappingSlackBytes
	if needed < hugeRequestBytes || needed <= c.input.Cap() || c.input.Len() < arrivedBeforeMapping {
		return
	}
	// Address space is free, and the second half takes the arguments that follow.
	mapping, err := unix.Mmap(-1, 0, 2*needed, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err == nil {
		c.moveInput(mapping)
		c.mapping = mapping
	}
}

// inputBytes returns the memory that the input buffer takes.
func (c *Conn) inputBytes() int {
	if c.mapping != nil {
		return c.input.Len()
	}
	return c.input.Cap()
}

// endHugeRequest moves what follows a request back to the heap.
func (c *Conn) endHugeRequest() {
	if c.mapping != nil {
		c.moveInput(make([]byte, c.input.Len()))
	}
}

func (c *Conn) moveInput(memory []byte) {
	c.input.MoveTo(memory)
	if c.mapping != nil {
		c.parser.Release()
		c.DiscardInput(c.mapping)
		_ = unix.Munmap(c.mapping)
		c.mapping = nil
	}
}

// DiscardInput frees a part of the running request, if that is huge. The part must not be read again.
func (c *Conn) DiscardInput(part []byte) {
	start := uintptr(unsafe.Pointer(unsafe.SliceData(part))) - uintptr(unsafe.Pointer(unsafe.SliceData(c.mapping)))
	if start >= uintptr(len(c.mapping)) {
		return
	}
	pageBytes := os.Getpagesize()
	from, to := (int(start)+pageBytes-1)/pageBytes*pageBytes, (int(start)+len(part))/pageBytes*pageBytes
	var pacer pace.Pacer
	for pages := range slices.Chunk(c.mapping[min(from, to):to], discardStepBytes) {
		_ = unix.Madvise(pages, unix.MADV_DONTNEED)
		pacer.Check()
	}
}
