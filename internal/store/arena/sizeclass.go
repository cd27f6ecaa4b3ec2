package arena

import "math/bits"

// Classes rise by 8 bytes up to 256. From there they rise by a sixteenth of the power of
// two below, and past 4 KB by an eighth. So a block wastes at most 7 bytes, 6.25% or 12.5%.
// Most blocks are small, and each class in use costs a partly filled slab.
const (
	minBlockBytes = 16
	minStepShift  = 3

	fineLimitPower = 12
	fineLimitBytes = 1 << fineLimitPower
	// A doubling has 1<<fineBits classes up to fineLimitBytes, and 1<<coarseBits above.
	fineBits    = 4
	coarseBits  = 3
	fineClasses = (fineLimitPower-fineBits-minStepShift+1)<<fineBits - 1

	maxClassBytes = 1 << 20
	classCount    = fineClasses + (20-fineLimitPower)<<coarseBits

	// The first slabClasses are cut from slabs. The sizes of the others are multiples of 4 KB.
	maxSlabBlockBytes = 32 << 10
	slabClasses       = fineClasses + (15-fineLimitPower)<<coarseBits

	// mappingGrainBytes is a multiple of the page size of every supported system.
	mappingGrainBytes = 64 << 10
)

// stepShift returns the logarithm of the distance between the classes around a size.
func stepShift(size int) int {
	power := bits.Len(uint(size-1)) - 1
	if size > fineLimitBytes {
		return power - coarseBits
	}
	return max(power-fineBits, minStepShift)
}

func classOf(size int) int {
	size = max(size, minBlockBytes)
	shift := stepShift(size)
	steps := (size - 1) >> shift
	if size > fineLimitBytes {
		return fineClasses + (shift+coarseBits-fineLimitPower-1)<<coarseBits + steps
	}
	return (shift-minStepShift)<<fineBits + steps - 1
}

// classSizes has the block size of each class.
var classSizes = func() (sizes [classCount]int) {
	size := 0
	for class := range sizes {
		size = BlockSize(size + 1)
		sizes[class] = size
	}
	return sizes
}()

func classBytes(class int) int { return classSizes[class] }

// BlockSize returns the usable size of the block that Alloc(size) returns.
func BlockSize(size int) int {
	size = max(size, minBlockBytes)
	step := mappingGrainBytes
	if size <= maxClassBytes {
		step = 1 << stepShift(size)
	}
	return (size + step - 1) &^ (step - 1)
}
