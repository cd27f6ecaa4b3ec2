package lua

import (
	"errors"
	"math"
)

// What objects take on a 64-bit machine.
const (
	valueBytes     = 16
	nodeBytes      = 40
	tableBytes     = 80
	functionBytes  = 48
	upvalueBytes   = 48
	frameBytes     = 32
	coroutineBytes = 128
	pointerBytes   = 8

	maxLimitBytes = math.MaxInt64 / 8
	// unsharedBytes is what a run may take without asking, so a small one is never refused.
	unsharedBytes = 64 << 10
)

// ErrMemoryLimit is the cause of a Halt for a run that needs more than its limit.
var ErrMemoryLimit = errors.New("not enough memory")

// ErrSharedLimit is the cause of a Halt for a run that needs more than the others have left.
var ErrSharedLimit = errors.New("not enough memory beside the other runs")

// Shared is a limit on the memory of many States together. The zero value sets none.
type Shared struct {
	Loan       Loan
	LimitBytes int64
}

// Loan is one State's part of the memory that many share.
type Loan interface {
	// Resize reports false if growth would take all loans together past limitBytes.
	Resize(sizeBytes, limitBytes int64) bool
	Return()
}

// header is what the objects have in common.
type header struct {
	// census is the last one that reached the object.
	census  uint32
	guard   guard
	inBlock bool
}

// guard says what must happen before an object changes.
type guard uint8

const (
	unguarded guard = iota
	// sealed objects never change, and belong to no run.
	sealed
	// lasting objects belong to a Kept, which must hear of the change.
	lasting
)

// memory is a run's account.
type memory struct {
	limitBytes int
	// usedBytes is what the last census found, and all that has been charged since.
	usedBytes int
	// censusAtBytes is the use at which the run's own limit calls for a census, and
	// reviewAtBytes that or the use at which it has outgrown its loan.
	censusAtBytes, reviewAtBytes int
	// freeBytes of usedBytes need no loan.
	freeBytes int
	// A function written in Go holds what it is building in variables that a census cannot
	// see. These are usedBytes and the number of tables taken from the blocks when it began,
	// and whatever has come since counts as reachable.
	nativeStartBytes, nativeStartTables int
	// inHand holds values on their way into a table or onto the stack.
	inHand [4]Value
}

// Charge announces an allocation, and halts the run if that would pass its limit. What a
// function written in Go is charged counts until it returns, or calls another function.
func (s *State) Charge(sizeBytes int) {
	s.memory.usedBytes += sizeBytes
	if s.memory.usedBytes > s.memory.reviewAtBytes {
		s.review(sizeBytes)
	}
}

// review spares a run the census while the shared limit is so far that its garbage may count.
func (s *State) review(requestedBytes int) {
	if s.memory.usedBytes > s.memory.censusAtBytes || !s.borrow(s.Shared.LimitBytes/2) {
		s.checkLimit(requestedBytes)
	}
}

// borrow fits the loan to usedBytes, unless all loans together would pass limitBytes.
func (s *State) borrow(limitBytes int64) bool {
	m := &s.memory
	if s.Shared.LimitBytes == 0 {
		m.reviewAtBytes = m.censusAtBytes
		return true
	}
	m.reviewAtBytes = min(m.censusAtBytes, m.usedBytes+max(m.usedBytes/4, unsharedBytes))
	return s.Shared.Loan.Resize(int64(max(0, m.usedBytes-m.freeBytes)), limitBytes)
}

// chargeReachable is Charge for memory that a census finds as soon as it is allocated.
func (s *State) chargeReachable(sizeBytes int) {
	s.spendOnAllocation(sizeBytes)
	s.Charge(sizeBytes)
	s.memory.nativeStartBytes += sizeBytes
}

// spendOnAllocation makes sure that the host is polled before much memory is cleared.
func (s *State) spendOnAllocation(sizeBytes int) { s.Spend(sizeBytes / (4 * BytesPerStep)) }

func (s *State) startNativeWork() {
	s.memory.nativeStartBytes, s.memory.nativeStartTables = s.memory.usedBytes, s.blocks.tables.used
}

// checkLimit takes a census on account of an allocation that has been charged, and not made yet.
func (s *State) checkLimit(requestedBytes int) {
	m := &s.memory
	if requestedBytes > m.limitBytes {
		s.Halt(ErrMemoryLimit)
	}
	unseenBytes, firstSpared := requestedBytes, s.blocks.tables.used
	if len(s.frames) == 0 || s.frame().function.native != nil {
		unseenBytes, firstSpared = max(requestedBytes, m.usedBytes-m.nativeStartBytes), m.nativeStartTables
	}
	c := s.takeCensus(unguarded)
	s.blocks.sweep(c.number, firstSpared)
	if s.kept != nil {
		s.kept.blocks.sweep(c.number, s.kept.blocks.tables.used)
	}
	m.nativeStartBytes, m.usedBytes = c.sizeBytes, c.sizeBytes+unseenBytes
	if m.usedBytes > m.limitBytes {
		s.Halt(ErrMemoryLimit)
	}
	// A run that stays just below its limit must not spend all its time on censuses.
	m.censusAtBytes = max(m.limitBytes, m.usedBytes+m.limitBytes/8)
	if !s.borrow(s.Shared.LimitBytes) {
		s.Halt(ErrSharedLimit)
	}
}

// UsedBytes returns an upper bound on what the run can reach.
func (s *State) UsedBytes() int { return s.memory.usedBytes }

// Collect brings UsedBytes down to what the run can reach.
func (s *State) Collect() { s.checkLimit(0) }
