package stdlib

import (
	"math"
	"sync/atomic"

	"github.com/sluice/sluice/internal/engine/lua"
)

// The constants of POSIX's lrand48.
const (
	randomMultiplier = 0x5DEECE66D
	randomIncrement  = 0xB
	randomStateMask  = 1<<48 - 1
	seedLowBits      = 0x330E
	unseededState    = 0x1234ABCD<<16 | seedLowBits
)

// Sequence is the state of POSIX's lrand48, which runs may share. The zero value is
// the state before any seed.
type Sequence struct {
	// difference is the state xor unseededState.
	difference atomic.Uint64
}

// Random is one run's way to a shared Sequence. Once it is seeded, the run has a sequence
// to itself, so that others that run meanwhile do not change what it draws.
type Random struct {
	Shared   *Sequence
	own      Sequence
	isSeeded bool
}

// Seed starts the sequence anew, as srand48 does.
func (r *Random) Seed(seed int32) {
	r.own.difference.Store((uint64(uint32(seed))<<16 | seedLowBits) ^ unseededState)
	r.isSeeded = true
}

// Finish ends a run. If that has seeded, the shared sequence goes on where it left off.
func (r *Random) Finish() {
	if r.isSeeded {
		r.Shared.difference.Store(r.own.difference.Load())
		r.isSeeded = false
	}
}

// next returns a number from 0 up to, but not including, 1.
func (r *Random) next() float64 {
	sequence := r.Shared
	if r.isSeeded {
		sequence = &r.own
	}
	for {
		before := sequence.difference.Load()
		state := ((before^unseededState)*randomMultiplier + randomIncrement) & randomStateMask
		if sequence.difference.CompareAndSwap(before, state^unseededState) {
			return float64(state>>17%math.MaxInt32) / math.MaxInt32
		}
	}
}

func drawRandom(s *lua.State, r *Random) int {
	fraction, low := r.next(), 1
	switch s.Count() {
	case 0:
		return s.Return(lua.Number(fraction))
	case 1:
	case 2:
		low = s.Int32Arg(1)
	default:
		s.Errorf("wrong number of arguments")
	}
	high := s.Int32Arg(s.Count())
	if low > high {
		s.ArgError(s.Count(), "interval is empty")
	}
	return s.Return(lua.Number(math.Floor(fraction*float64(int32(high-low+1))) + float64(low)))
}
