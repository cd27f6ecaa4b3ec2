package arena

import (
	"sync/atomic"
	"unsafe"
)

// Ref is the address of a block, or 0 for none. It fits in RefBits bits.
type Ref uint64

// RefBits is the width of a user-space address on the supported systems.
const RefBits = 48

const cacheLineBytes = 64

func (r Ref) pointer() unsafe.Pointer { return unsafe.Add(nil, uintptr(r)) }

// Bytes returns the n bytes at r. The slice is valid until the block is freed.
func (r Ref) Bytes(n int) []byte { return unsafe.Slice((*byte)(r.pointer()), n) }

// Words returns the n 64-bit words at r, which must be aligned to 8.
func Words[W ~uint64](r Ref, n int) []W { return unsafe.Slice((*W)(r.pointer()), n) }

// Slice returns the n structs at r, which must be aligned to 8. See Struct.
func Slice[T any](r Ref, n int) []T { return unsafe.Slice((*T)(r.pointer()), n) }

// Struct points at the struct at r, which must be aligned to 8. The collector does not
// see it, so whatever it points at on the Go heap must be kept alive by other means.
func Struct[T any](r Ref) *T { return (*T)(r.pointer()) }

// RefOf undoes Struct.
func RefOf[T any](p *T) Ref { return refOf(unsafe.Pointer(p)) }

// SizeOf returns the size of a T.
func SizeOf[T any]() int { return int(unsafe.Sizeof(*(*T)(nil))) }

// Place copies a struct to a block of its own, under the rule of Struct.
func Place[T any](a *Arena, contents T) *T {
	block := a.Alloc(SizeOf[T]())
	// Go's write barrier reads the pointers that it overwrites.
	clear(block.Bytes(SizeOf[T]()))
	placed := Struct[T](block)
	*placed = contents
	return placed
}

// Uint64 points at the word at r. Only atomic access needs it aligned, on the supported systems.
func (r Ref) Uint64() *uint64 { return (*uint64)(r.pointer()) }

// Uint32 points at the half word at r.
func (r Ref) Uint32() *uint32 { return (*uint32)(r.pointer()) }

// Uint16 points at the two bytes at r.
func (r Ref) Uint16() *uint16 { return (*uint16)(r.pointer()) }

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

// Prefetch starts to load the n bytes at r into the CPU's cache, and does not wait for them.
// It is only a hint, so any address will do.
func (r Ref) Prefetch(n int) {
	for at := r &^ (cacheLineBytes - 1); at < r+Ref(n); at += cacheLineBytes {
		prefetch(at)
	}
}

// Touch loads the n bytes at r into the CPU's cache, with the misses overlapping.
func (r Ref) Touch(n int) {
	for at := r &^ (cacheLineBytes - 1); at < r+Ref(n); at += cacheLineBytes {
		// The compiler would drop a plain load whose result goes nowhere.
		atomic.LoadUint32(at.Uint32())
	}
}
