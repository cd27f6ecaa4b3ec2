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

// Registers are worked on eight at a time, a byte of a word each.
const (
	wordRegisters = 8
	// packedWordBytes hold as many in the dense form.
	packedWordBytes = wordRegisters * registerBits / 8
	eachByte        = 0x0101010101010101
)

func (r *Registers) word(index int) uint64 { return binary.LittleEndian.Uint64(r[index:]) }

// denseWord unpacks the registers from index on, which is a multiple of wordRegisters.
func denseWord(text []byte, index int) uint64 {
	// The load starts two bytes early, so that the last one stays inside the text.
	x := binary.LittleEndian.Uint64(text[headerBytes-2+index/wordRegisters*packedWordBytes:]) >> 16
	x = x&0xffffff | x>>24<<32
	x = x&0x00000fff00000fff | x&0x00fff00000fff000<<4
	return x&0x003f003f003f003f | x&0x0fc00fc00fc00fc0<<2
}

// maxOfEachByte takes bytes below 128.
func maxOfEachByte(a, b uint64) uint64 {
	aIsNoLess := ((a | eachByte<<7) - b) >> 7 & eachByte * 0xff
	return a&aIsNoLess | b&^aIsNoLess
}

// Include raises each register to that of s.
func (r *Registers) Include(s *Sketch) error {
	if s.IsDense() {
		for index := 0; index < registerCount; index += wordRegisters {
			binary.LittleEndian.PutUint64(r[index:], maxOfEachByte(r.word(index), denseWord(s.text, index)))
		}
		return nil
	}
	return s.eachRankedRun(func(first int, ranked run) {
		for i := first; i < first+ranked.length; i++ {
			r[i] = max(r[i], ranked.rank)
		}
	})
}

// histogram counts the registers of each rank but 0, which has all the others.
type histogram [registerMask + 1]int32

// addWord skips the zeros: counts of one rank in a row would wait for each other.
func (h *histogram) addWord(ranks uint64) {
	for ranks != 0 {
		shift := bits.TrailingZeros64(ranks) &^ 7
		h[ranks>>shift&registerMask]++
		ranks &^= 0xff << shift
	}
}

// Estimate returns the number of distinct elements in the union.
func (r *Registers) Estimate() int64 {
	var ranks histogram
	for index := 0; index < registerCount; index += wordRegisters {
		ranks.addWord(r.word(index))
	}
	return ranks.estimate()
}

func (s *Sketch) estimate() (int64, error) {
	var ranks histogram
	if s.IsDense() {
		for index := 0; index < registerCount; index += wordRegisters {
			ranks.addWord(denseWord(s.text, index))
		}
	} else if err := s.eachRankedRun(func(_ int, ranked run) { ranks[ranked.rank] += int32(ranked.length) }); err != nil {
		return 0, err
	}
	return ranks.estimate(), nil
}

// estimate applies Otmar Ertl's improved estimator, as Redis does. The conversions
// to float64 keep the compiler from fusing operations, which would round differently.
func (h *histogram) estimate() int64 {
	zeros := int32(registerCount)
	for _, count := range h[1:] {
		zeros -= count
	}
	const m = float64(registerCount)
	sum := float64(m * tau(1-float64(h[maxRank])/m))
	for rank := maxRank - 1; rank >= 1; rank-- {
		sum = (sum + float64(h[rank])) / 2
	}
	sum += float64(m * sigma(float64(zeros)/m))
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
