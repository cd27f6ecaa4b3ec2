package hyperloglog

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// maxRank is that of a hash whose bits above the index are all zero.
const maxRank = 64 - indexBits + 1

// Registers are the unpacked registers of a sketch, or of a union of sketches.
// Each is the highest rank among the elements that fell to it.
type Registers [registerCount]uint8

// Include raises each register to that of s.
func (r *Registers) Include(s *Sketch) error {
	if s.IsDense() {
		for index := range r {
			r[index] = max(r[index], denseRank(s.text, index))
		}
		return nil
	}
	index := 0
	for at := headerBytes; at < len(s.text); {
		var next run
		if next, at = runAt(s.text, at); next.length == 0 || index+next.length > registerCount {
			return ErrCorrupt
		}
		for i := index; next.rank != 0 && i < index+next.length; i++ {
			r[i] = max(r[i], next.rank)
		}
		index += next.length
	}
	if index != registerCount {
		return ErrCorrupt
	}
	return nil
}

// Estimate applies Otmar Ertl's improved estimator, as Redis does. The conversions
// to float64 keep the compiler from fusing operations, which would round differently.
func (r *Registers) Estimate() int64 {
	var histogram [registerMask + 1]float64
	for _, rank := range r {
		histogram[rank]++
	}
	const m = float64(registerCount)
	sum := float64(m * tau(1-histogram[maxRank]/m))
	for rank := maxRank - 1; rank >= 1; rank-- {
		sum = (sum + histogram[rank]) / 2
	}
	sum += float64(m * sigma(histogram[0]/m))
	// Only made-up registers reach the cap, which keeps the count out of the stale bit.
	return int64(min(math.Round(m*m/(2*math.Ln2)/sum), 1<<62))
}

// sigma corrects for the share x of registers that are zero.
func sigma(x float64) float64 {
	if x == 1 {
		return math.Inf(1)
	}
	sum := x
	for weight, before := 1.0, -1.0; sum != before; weight *= 2 {
		before = sum
		x *= x
		sum += float64(x * weight)
	}
	return sum
}

// tau corrects for the share x of registers that are not saturated.
func tau(x float64) float64 {
	if x == 0 || x == 1 {
		return 0
	}
	sum := 1 - x
	for weight, before := 0.5, -1.0; sum != before; weight /= 2 {
		before = sum
		x = math.Sqrt(x)
		sum -= float64((1 - x) * (1 - x) * weight)
	}
	return sum / 3
}

// place returns the register that an element falls to, and its rank there.
func place(element []byte) (index int, rank uint8) {
	hash := murmurHash64A(element)
	return int(hash % registerCount), uint8(min(bits.TrailingZeros64(hash>>indexBits)+1, maxRank))
}

// murmurHash64A uses Redis's seed.
func murmurHash64A(data []byte) uint64 {
	const (
		seed       = 0xadc83b19
		multiplier = 0xc6a4a7935bd1e995
	)
	fold := func(x uint64) uint64 { return x ^ x>>47 }
	hash := seed ^ uint64(len(data))*multiplier
	for ; len(data) >= 8; data = data[8:] {
		hash = (hash ^ fold(binary.LittleEndian.Uint64(data)*multiplier)*multiplier) * multiplier
	}
	if len(data) > 0 {
		var tail [8]byte
		copy(tail[:], data)
		hash = (hash ^ binary.LittleEndian.Uint64(tail[:])) * multiplier
	}
	return fold(fold(hash) * multiplier)
}
