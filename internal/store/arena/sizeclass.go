package arena

import "math/bits"

// Classes rise by 8 bytes up to 128, then by an eighth of the power of two
// below, so a block wastes at most 7 bytes or 12.5%.
const (
	minBlockBytes    = 16
	linearLimitBytes = 128
	linearClasses    = linearLimitBytes/8 - 1
	stepsPerDoubling = 8
	maxClassBytes    = 1 << 20
	classCount       = linearClasses + (20-7)*stepsPerDoubling

	// The first slabClasses are cut from slabs. The sizes of the others are multiples of 4 KB.
	maxSlabBlockBytes = 32 << 10
	slabClasses       = linearClasses + (15-7)*stepsPerDoubling

	// mappingGrainBytes is a multiple of the page size of every supported system.
	mappingGrainBytes = 64 << 10
)

func classOf(size int) int {
	if size <= linearLimitBytes {
		return (max(size, minBlockBytes)+7)/8 - 2
	}
	power := bits.Len(uint(size-1)) - 1
	step := (size - 1) >> (power - 3) & (stepsPerDoubling - 1)
	return linearClasses + (power-7)*stepsPerDoubling + step
}

func classBytes(class int) int {
	if class < linearClasses {
		return (class + 2) * 8
	}
	class -= linearClasses
	return (stepsPerDoubling + class%stepsPerDoubling + 1) << (4 + class/stepsPerDoubling)
}

// BlockSize returns the usable size of the block that Alloc(size) returns.
func BlockSize(size int) int {
	switch {
	case size <= linearLimitBytes:
		return (max(size, minBlockBytes) + 7) &^ 7
	case size <= maxClassBytes:
		step := 1 << (bits.Len(uint(size-1)) - 4)
		return (size + step - 1) &^ (step - 1)
	default:
		return (size + mappingGrainBytes - 1) &^ (mappingGrainBytes - 1)
	}
}
