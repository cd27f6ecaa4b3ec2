package lua

// Status is what a coroutine is doing.
type Status uint8

// The statuses. A Normal coroutine has resumed another.
const (
	Suspended Status = iota
	Running
	Normal
	Dead
)

// String returns the word that coroutine.status gives.
func (s Status) String() string { return [...]string{"suspended", "running", "normal", "dead"}[s] }

// Coroutine is a Lua thread. It needs no goroutine: it runs inside Resume, and can yield
// only when no call from Go is in between.
type Coroutine struct {
	thread
	status  Status
	resumer *Coroutine
	// nesting is the State's when the coroutine was last resumed.
	nesting int
	header
}

// Status returns what the coroutine is doing.
func (c *Coroutine) Status() Status { return c.status }

// NewCoroutine returns a coroutine that will run a Lua function.
func (s *State) NewCoroutine(function Value) *Coroutine {
	const stackValues = registerCount + 32
	s.Charge(coroutineBytes + stackValues*valueBytes)
	s.Spend(stackValues)
	c := &Coroutine{thread: thread{stack: make([]Value, stackValues), top: 1}}
	c.stack[0] = function
	return c
}

// RunningCoroutine returns nil outside any coroutine.
func (s *State) RunningCoroutine() *Coroutine {
	if s.running == &s.main {
		return nil
	}
	return s.running
}

// Resume passes the top argCount values to a coroutine, and replaces them by what it
// yields or returns. If it fails, they are replaced by the error's value.
func (s *State) Resume(c *Coroutine, argCount int) (results int, ok bool) {
	if refusal := s.refusalToResume(c); refusal != "" {
		s.top -= argCount
		return s.Return(String(refusal)), false
	}
	s.noteChange(&c.header)
	args := s.stack[s.top-argCount : s.top]
	resumer, nesting, scratchBytes := s.running, s.nesting, len(s.scratch)
	resumer.status, c.resumer = Normal, resumer
	s.nesting++
	c.nesting = s.nesting
	s.switchTo(c)
	ok = s.catch(func() { s.continueWith(args) })
	s.switchTo(resumer)
	c.resumer, s.nesting = nil, nesting
	s.top -= argCount
	s.truncateScratch(scratchBytes)
	s.startNativeWork()
	return s.takeResults(c, ok), ok
}

func (s *State) refusalToResume(c *Coroutine) string {
	switch {
	case c.status != Suspended:
		return "cannot resume " + c.status.String() + " coroutine"
	case s.nesting >= maxNesting:
		return "C stack overflow"
	}
	return ""
}

func (s *State) switchTo(c *Coroutine) {
	s.running.thread = s.thread
	s.thread, s.running = c.thread, c
	c.status = Running
}

// continueWith runs the coroutine that has just become the running one.
func (s *State) continueWith(args []Value) {
	s.startNativeWork()
	s.Reserve(len(args))
	s.copyValues(s.stack[s.top:], args)
	s.top += len(args)
	if len(s.frames) == 0 {
		s.startCall(0, allValues, noRegister)
	} else {
		s.finishCall(s.top-len(args), len(args)) // that of yield
	}
	s.execute(1)
}

// takeResults pushes what a coroutine has yielded, returned or thrown.
func (s *State) takeResults(c *Coroutine, ok bool) int {
	var results []Value
	if s.yielding {
		s.yielding = false
		c.status, results = Suspended, c.stack[c.base:c.top]
	} else {
		c.status, results = Dead, c.stack[:c.top]
		c.closeUpvalues(0)
		c.frames = nil
	}
	if !ok {
		c.thread = thread{}
		s.Push(s.thrown)
		s.thrown = Nil
		return 1
	}
	// The results stay on their stack until now, where a census would find them.
	s.Reserve(len(results))
	s.copyValues(s.stack[s.top:], results)
	s.top += len(results)
	if c.top = c.base; c.status == Dead {
		c.thread = thread{}
	}
	return len(results)
}

// Yield is the native function that suspends the running coroutine.
func Yield(s *State) int {
	if s.running == &s.main || s.nesting != s.running.nesting {
		s.Fail("attempt to yield across metamethod/C-call boundary")
	}
	s.yielding = true
	return 0
}
