package lua

const (
	// MaxResults bounds the values that a library function should return at once.
	MaxResults = 1 << 20
	// maxStackValues bounds the stack of one coroutine.
	maxStackValues = 4 * MaxResults
)

// thread is the stack and the calls of one coroutine.
type thread struct {
	stack  []Value
	frames []frame
	// open holds the open upvalues, in the order of their places.
	open []*upvalue
	// base is the first argument of the running function, if that is written in Go.
	base int
	// top is the first free place. In a Lua function it is set only when it is needed.
	top int
}

// frame is a call in progress.
type frame struct {
	function *Function
	// slot is the function's place on the stack, where its results go.
	slot int32
	// base is the place of the first register.
	base int32
	// pc is the next instruction.
	pc int32
	// wanted is how many results the caller takes, or allValues.
	wanted int32
	// tailCalls counts the calls that this one has replaced.
	tailCalls int
}

func (t *thread) frame() *frame { return &t.frames[len(t.frames)-1] }

// extent returns how much of the stack is in use.
func (t *thread) extent() int {
	if len(t.frames) > 0 {
		if f := t.frame(); f.function.prototype != nil {
			return max(t.top, int(f.base)+f.function.prototype.registers)
		}
	}
	return t.top
}

// Reserve makes room for so many calls of Push.
func (s *State) Reserve(count int) { s.needStack(s.top + count) }

func (s *State) needStack(size int) {
	if size > len(s.stack) {
		s.growStack(size)
	}
}

func (s *State) growStack(size int) {
	// The margin is for the function that handles the error.
	if size > maxStackValues+s.nesting*2*registerCount {
		s.Fail("stack overflow")
	}
	size = max(size, min(2*len(s.stack), maxStackValues))
	s.chargeReachable((size - len(s.stack)) * valueBytes)
	grown := make([]Value, size)
	s.copyValues(grown, s.stack)
	s.stack = grown
	for _, u := range s.open {
		u.value = &grown[u.index]
	}
}

// Push adds a value to the stack.
func (s *State) Push(v Value) {
	if s.top == len(s.stack) {
		s.growFor(v)
	}
	s.stack[s.top] = v
	s.top++
}

// growFor makes room for a few values, which a census must not miss meanwhile.
func (s *State) growFor(v Value, more ...Value) {
	s.memory.inHand[0] = v
	copy(s.memory.inHand[1:], more)
	s.growStack(s.top + 1 + len(more))
	clear(s.memory.inHand[:])
}

// Pop takes the top value off the stack.
func (s *State) Pop() Value {
	s.top--
	return s.stack[s.top]
}

// Return pushes one result, and returns 1.
func (s *State) Return(v Value) int {
	s.Push(v)
	return 1
}

// ReturnAll pushes results, and returns how many they are.
func (s *State) ReturnAll(values ...Value) int {
	for _, v := range values {
		s.Push(v)
	}
	return len(values)
}

// Count returns the number of the running function's arguments, and of the values that
// it has pushed after them.
func (s *State) Count() int { return s.top - s.base }

// SetCount drops values from the top of the stack, or adds nils.
func (s *State) SetCount(count int) {
	for s.Count() < count {
		s.Push(Nil)
	}
	s.top = s.base + count
}

// Arg returns an argument or a pushed value, counted from 1. A missing one is nil.
func (s *State) Arg(n int) Value {
	if i := s.base + n - 1; i < s.top {
		return s.stack[i]
	}
	return Nil
}

// SetArg replaces an argument that is there.
func (s *State) SetArg(n int, v Value) { s.stack[s.base+n-1] = v }
