package lua

const (
	// maxCalls bounds the calls in progress in a coroutine. Each nested call from Go, such
	// as a pcall, allows callsPerNesting more.
	maxCalls        = 20_000
	callsPerNesting = 1000
	// maxNesting bounds the calls from Go, which take room on Go's own stack.
	maxNesting = 1024

	// AllResults asks Call and Try for every result.
	AllResults = allValues

	nativeCallSteps = 8
)

// Call calls the function that was pushed before argCount arguments, and replaces them
// all by so many results.
func (s *State) Call(argCount, results int) {
	if s.nesting >= maxNesting {
		s.Fail("C stack overflow")
	}
	s.nesting++
	base := s.base
	if s.startCall(s.top-argCount-1, results, noRegister) {
		s.execute(len(s.frames))
	}
	s.base = base
	s.nesting--
	s.startNativeWork()
}

// CallWith calls a function with up to three arguments, and returns its first result.
func (s *State) CallWith(function Value, args ...Value) Value {
	if s.top+len(args) >= len(s.stack) {
		s.growFor(function, args...)
	}
	pushed := s.stack[s.top:]
	pushed[0] = function
	for i, arg := range args {
		pushed[1+i] = arg
	}
	s.top += 1 + len(args)
	s.Call(len(args), 1)
	return s.Pop()
}

// Try is Call that catches an error. It then leaves the error's value in place of the
// function and its arguments, and reports false.
//
// onError may be nil. It is called while the failed calls are still there, with the
// error's value on top of the stack, which it may replace.
func (s *State) Try(argCount, results int, onError func()) (ok bool) {
	slot, base := s.top-argCount-1, s.base
	depth, nesting, scratchBytes := len(s.frames), s.nesting, len(s.scratch)
	if s.catch(func() { s.Call(argCount, results) }) {
		return true
	}
	s.truncateScratch(scratchBytes)
	if onError != nil {
		s.nesting = nesting + 1
		s.top = s.extent()
		s.startNativeWork()
		handled := s.catch(func() {
			s.Push(s.thrown)
			onError()
			s.thrown = s.Pop()
		})
		if !handled {
			s.thrown = String("error in error handling")
			s.truncateScratch(scratchBytes)
		}
	}
	s.closeUpvalues(slot)
	s.frames, s.nesting = s.frames[:depth], nesting
	s.base, s.top = base, slot+1
	s.stack[slot], s.thrown = s.thrown, Nil
	s.startNativeWork()
	return false
}

// catch reports false if work raises a Lua error.
func (s *State) catch(work func()) (ok bool) {
	defer func() {
		if ok || s.halted != nil {
			return
		}
		if caught := recover(); caught != (luaError{}) {
			panic(caught)
		}
		s.Spend(256)
	}()
	work()
	return true
}

// startCall calls the value at slot, with the arguments from there to the top. For a Lua
// function it only pushes the frame, and reports true. register is for error messages.
func (s *State) startCall(slot, wanted, register int) (isLua bool) {
	f := s.stack[slot].Function()
	if f == nil {
		f = s.insertCallHandler(slot, register)
	}
	if len(s.frames) == cap(s.frames) || len(s.frames) >= maxCalls {
		s.needFrame()
	}
	p := f.prototype
	if p == nil {
		s.callNative(f, slot, wanted)
		return false
	}
	base := slot + 1
	if p.isVariadic {
		base = s.arrangeVarargs(p, slot)
	} else {
		s.needStack(base + registerCount)
		for i := s.top; i < base+p.parameters; i++ {
			s.stack[i] = Nil
		}
	}
	s.pushFrame(f, slot, base, wanted)
	s.Spend(len(p.code))
	return true
}

// pushFrame needs the room for it.
func (t *thread) pushFrame(f *Function, slot, base, wanted int) {
	t.frames = t.frames[:len(t.frames)+1]
	*t.frame() = frame{function: f, slot: int32(slot), base: int32(base), wanted: int32(wanted)}
}

func (s *State) needFrame() {
	if len(s.frames) >= maxCalls+callsPerNesting*s.nesting {
		s.Fail("stack overflow")
	}
	if len(s.frames) == cap(s.frames) {
		more := max(8, len(s.frames))
		s.chargeReachable(more * frameBytes)
		s.frames = append(make([]frame, 0, len(s.frames)+more), s.frames...)
	}
}

// insertCallHandler makes the value at slot the first argument of its __call.
func (s *State) insertCallHandler(slot, register int) *Function {
	handler := s.Metamethod(s.stack[slot], nameCall).Function()
	if handler == nil {
		s.failOperation("call", s.stack[slot], register)
	}
	s.Push(Nil)
	s.Spend(copy(s.stack[slot+1:s.top], s.stack[slot:]))
	s.stack[slot] = handler.Value()
	return handler
}

// arrangeVarargs moves the named arguments above the extra ones, and returns their place.
func (s *State) arrangeVarargs(p *prototype, slot int) (base int) {
	extras := slot + 1 + p.parameters
	base = max(s.top, extras)
	s.needStack(base + registerCount)
	clear(s.stack[s.top:base])
	copy(s.stack[base:], s.stack[slot+1:extras])
	arg := Nil
	s.top = base + p.parameters
	if p.needsArgTable {
		t := s.NewTable(base-extras, 1)
		s.copyValues(t.array, s.stack[extras:base])
		s.RawSet(t, nameCount, Int(base-extras))
		arg = t.Value()
	}
	s.Push(arg)
	return base
}

func (s *State) callNative(f *Function, slot, wanted int) {
	s.pushFrame(f, slot, slot+1, wanted)
	s.base = slot + 1
	s.startNativeWork()
	s.Spend(nativeCallSteps)
	count := f.native(s)
	if !s.yielding {
		s.finishCall(s.top-count, count)
	}
}

// finishCall pops the running function's frame, and moves its results to its slot.
func (s *State) finishCall(first, count int) {
	f := s.frame()
	slot, wanted := int(f.slot), int(f.wanted)
	s.frames = s.frames[:len(s.frames)-1]
	if wanted == 1 && count > 0 {
		s.stack[slot] = s.stack[first]
		s.top = slot + 1
		return
	}
	if wanted == allValues {
		wanted = count
	}
	count = min(count, wanted)
	s.copyValues(s.stack[slot:], s.stack[first:first+count])
	s.top = slot + count
	for s.top < slot+wanted {
		s.Push(Nil)
	}
}

// tailCall replaces the running function by the one at slot. A function written in Go is
// called as usual, so that its errors have a line to name.
func (s *State) tailCall(slot, register int) {
	f := s.stack[slot].Function()
	if f == nil {
		f = s.insertCallHandler(slot, register)
	}
	if f.native != nil {
		s.startCall(slot, allValues, register)
		return
	}
	caller := *s.frame()
	s.closeUpvalues(int(caller.base))
	s.copyValues(s.stack[caller.slot:], s.stack[slot:s.top])
	s.top -= slot - int(caller.slot)
	s.frames = s.frames[:len(s.frames)-1]
	s.startNativeWork() // the frame on top may be such a function's now
	s.startCall(int(caller.slot), int(caller.wanted), noRegister)
	s.frame().tailCalls = caller.tailCalls + 1
}
