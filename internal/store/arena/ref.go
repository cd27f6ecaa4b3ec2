package arena

import (
	"sync/atomic"
	"unsafe"
)

// Ref is the address of a block, or 0 for none. It fits in RefBits bits.
type Ref uint64

// RefBits is the width of a user-space address on the supported systems.
const RefBits = 48

func (r Ref) pointer() unsafe.Pointer { return unsafe.Add(nil, uintptr(r)) }

// Bytes returns the n bytes at r. The slice is valid until the block is freed.
func (r Ref) Bytes(n int) []byte { return unsafe.Slice((*byte)(r.pointer()), n) }

// Words returns the n 64-bit words at r, which must be aligned to 8.
func Words[W ~uint64](r Ref, n int) []W { return unsafe.Slice((*W)(r.pointer()), n) }

// Uint64 points at the word at r, which must be aligned to 8.
func (r Ref) Uint64() *uint64 { return (*uint64)(r.pointer()) }

// Uint32 points at the half word at r, which must be aligned to 4.
func (r Ref) Uint32() *uint32 { return (*uint32)(r.pointer()) }

// AtomicAdd adds delta to the half word at r and returns the sum.
func (r Ref) AtomicAdd(delta int32) uint32 {
	r.showWriteToRaceDetector()
	sum := atomic.AddUint32(r.Uint32(), uint32(delta))
	r.showReadToRaceDetector()
	return sum
}

// AtomicLoad reads the half word at r.
func (r Ref) AtomicLoad() uint32 {
	word := atomic.LoadUint32(r.Uint32())
	r.showReadToRaceDetector()
	return word
}

func refOf(p unsafe.Pointer) Ref { return Ref(uintptr(p)) }

// Touch loads the n bytes at r into the CPU's cache, with the misses overlapping.
func (r Ref) Touch(n int) {
	const cacheLineBytes = 64
	for at := r &^ (cacheLineBytes - 1); at < r+Ref(n); at += cacheLineBytes {
		// The compiler would drop a plain load whose result goes nowhere.
		atomic.LoadUint32(at.Uint32())
	}
}
