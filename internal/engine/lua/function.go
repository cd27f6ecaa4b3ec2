package lua

import "slices"

// Native is a function written in Go. It reads its arguments from the State, pushes its
// results, and returns how many there are.
type Native func(s *State) int

// Function is a Lua closure, or a function written in Go.
type Function struct {
	prototype *prototype
	native    Native
	upvalues  []*upvalue
	header
}

// NewNative returns a function that belongs to no run, and may be shared by all.
func NewNative(native Native) *Function {
	return &Function{native: native, header: header{guard: sealed}}
}

// NewClosure returns a function that belongs to the run. held must be all the Lua values
// that native has captured, so that they count as reachable.
func (s *State) NewClosure(native Native, held ...Value) *Function {
	const capturedBytes = 128
	s.Charge(functionBytes + capturedBytes + len(held)*upvalueBytes)
	f := &Function{native: native, upvalues: make([]*upvalue, len(held))}
	for i, value := range held {
		f.upvalues[i] = &upvalue{closed: value}
	}
	return f
}

// IsNative reports whether the function is written in Go.
func (f *Function) IsNative() bool { return f.native != nil }

// PushChunk pushes the function that runs a chunk.
func (s *State) PushChunk(chunk *Chunk) {
	s.Reserve(1)
	s.Push(s.newFunction(chunk.main).Value())
}

// newFunction leaves the upvalues for the caller to fill in, and has charged for them.
func (s *State) newFunction(p *prototype) *Function {
	count := len(p.captures)
	s.Charge(functionBytes + count*(pointerBytes+upvalueBytes))
	var f *Function
	if room := s.blocks.functions.take(1); room != nil {
		f = &room[0]
		f.upvalues = s.blocks.upvalueLists.take(count)
	} else {
		f = new(Function)
	}
	if f.upvalues == nil && count > 0 {
		f.upvalues = make([]*upvalue, count)
	}
	f.prototype = p
	return f
}

// makeClosure evaluates a function expression inside the running function.
func (s *State) makeClosure(p *prototype) *Function {
	f, outer := s.newFunction(p), s.frame()
	for i, c := range p.captures {
		if c.isLocal {
			f.upvalues[i] = s.openUpvalue(int(outer.base) + c.index)
		} else {
			f.upvalues[i] = outer.function.upvalues[c.index]
		}
	}
	return f
}

// upvalue is a local variable that closures share. It is open while the variable's
// block is running, and the value is then on its owner's stack.
type upvalue struct {
	value *Value
	// closed is where value points afterwards.
	closed Value
	owner  *Coroutine
	index  int
	header
}

func (s *State) openUpvalue(index int) *upvalue {
	place := len(s.open)
	for ; place > 0 && s.open[place-1].index >= index; place-- {
		if u := s.open[place-1]; u.index == index {
			return u
		}
	}
	var u *upvalue
	if room := s.blocks.upvalues.take(1); room != nil {
		u = &room[0]
	} else {
		u = new(upvalue)
	}
	u.value, u.owner, u.index = &s.stack[index], s.running, index
	s.open = slices.Insert(s.open, place, u)
	return u
}

func (t *thread) hasOpenUpvalues(from int) bool {
	return len(t.open) > 0 && t.open[len(t.open)-1].index >= from
}

// closeUpvalues ends the variables from a place of the stack upwards.
func (t *thread) closeUpvalues(from int) {
	for last := len(t.open) - 1; last >= 0 && t.open[last].index >= from; last-- {
		u := t.open[last]
		u.closed = *u.value
		u.value, u.owner = &u.closed, nil
		t.open[last] = nil
		t.open = t.open[:last]
	}
}
