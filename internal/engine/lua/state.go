package lua

import "fmt"

const (
	// stepsPerPoll steps take some tens of microseconds.
	stepsPerPoll      = 8192
	eagerStepsPerPoll = 16
	// keptStackValues is the biggest stack that a State keeps between runs.
	keptStackValues = 1024
)

// Host watches a run.
type Host interface {
	// Poll is called whenever the run has taken some steps, each of a few nanoseconds. It
	// may yield to other work. An error halts the run.
	Poll(steps int) error
}

// State is an interpreter. It may be used for one run after another.
type State struct {
	// thread is the running coroutine's, and is stored back when another one runs.
	thread
	// Globals and StringMetatable are sealed tables, to be set before a run.
	Globals, StringMetatable *Table
	// Shared may be set before a run.
	Shared Shared

	// fuel is the number of steps until the next poll, out of fullFuel.
	fuel, fullFuel int
	host           Host
	// halted is set once the run must end.
	halted *Halt
	// thrown is the value of the error that is being raised.
	thrown Value

	main    Coroutine
	running *Coroutine
	// nesting counts the calls in progress that were made from Go.
	nesting int
	// yielding makes the instruction loop return to Resume.
	yielding bool

	memory  memory
	kept    *Kept
	scratch []byte
	blocks  blocks
	// restingBlocks holds the blocks during a run that must not use them.
	restingBlocks blocks
}

// Halt is the end of a run that its host has stopped, or that has passed its memory limit.
type Halt struct {
	Cause error
	// Position is where the program was.
	Position Position
}

func (h *Halt) Error() string { return h.Cause.Error() }
func (h *Halt) Unwrap() error { return h.Cause }

// Run calls body, which may use the State. The run may reach up to limitBytes of memory.
// kept is nil unless values must outlive the run, or come from an earlier one.
//
// The error is a *Halt, or else a Lua error that body did not catch. After either, kept
// must not be used again. After a panic, neither must the State.
func (s *State) Run(host Host, limitBytes int64, kept *Kept, body func()) (err error) {
	usesBlocks := kept.allowsBlocks()
	if !usesBlocks {
		s.blocks, s.restingBlocks = blocks{}, s.blocks
	} else if s.blocks.tables.items == nil {
		s.blocks.allocate()
	}
	s.begin(host, limitBytes, kept)
	defer func() {
		switch caught := recover(); caught.(type) {
		case nil:
		case *Halt:
			err = s.halted
		case luaError:
			err = fmt.Errorf("%.1024s", s.thrown.Text())
		default:
			panic(caught)
		}
		s.end(usesBlocks)
	}()
	body()
	s.finishKept()
	return nil
}

func (s *State) begin(host Host, limitBytes int64, kept *Kept) {
	s.host, s.kept = host, kept
	s.fuel, s.fullFuel = stepsPerPoll, stepsPerPoll
	limit := int(min(limitBytes, maxLimitBytes))
	s.memory = memory{limitBytes: limit, censusAtBytes: limit}
	if kept != nil {
		s.memory.usedBytes = kept.usedBytes
	}
	s.memory.freeBytes = s.memory.usedBytes + unsharedBytes
	s.memory.reviewAtBytes = min(limit, s.memory.freeBytes)
	s.startNativeWork()
	s.main.status, s.running = Running, &s.main
	if s.stack == nil {
		s.stack = make([]Value, registerCount+registerCount/2)
	}
}

func (s *State) end(usedBlocks bool) {
	if s.running != &s.main {
		s.thread = s.main.thread
	}
	if len(s.stack) > keptStackValues {
		s.thread = thread{}
	}
	clear(s.stack)
	clear(s.frames[:cap(s.frames)])
	clear(s.open)
	s.thread = thread{stack: s.stack, frames: s.frames[:0], open: s.open[:0]}
	s.main = Coroutine{}
	s.truncateScratch(0)
	switch {
	case !usedBlocks:
		s.blocks = s.restingBlocks
	case s.kept.allowsBlocks():
		s.blocks.reset()
	default:
		s.kept.blocks, s.blocks = s.blocks, blocks{}
	}
	if s.Shared.Loan != nil {
		s.Shared.Loan.Return()
	}
	s.host, s.kept, s.halted = nil, nil, nil
	s.thrown, s.nesting = Nil, 0
}

// Host returns the host of the run.
func (s *State) Host() Host { return s.host }

// Spend counts steps of work, and polls the host if it is time. A step is about one instruction.
func (s *State) Spend(steps int) {
	s.fuel -= steps
	if s.fuel < 0 {
		s.poll()
	}
}

func (s *State) poll() {
	steps := s.fullFuel - s.fuel
	s.fuel = s.fullFuel
	if err := s.host.Poll(steps); err != nil {
		s.Halt(err)
	}
}

func (s *State) pollEagerly() {
	s.fuel -= s.fullFuel - eagerStepsPerPoll
	s.fullFuel = eagerStepsPerPoll
}

// Halt ends the run, whatever calls are protected.
func (s *State) Halt(cause error) {
	s.halted = &Halt{cause, s.Position()}
	panic(s.halted)
}
