package lua

// execute runs Lua functions until fewer than depth frames are left, or the coroutine yields.
func (s *State) execute(depth int) {
	for len(s.frames) >= depth && !s.yielding {
		in := s.executeQuickly(depth)
		if in == nil {
			return
		}
		f := s.frame()
		// The instructions here may take the values that the one before has left up to the top.
		switch slot := int(f.base) + int(in.a); in.op {
		case opCall:
			s.setTop(slot+1, in.k)
			s.startCall(slot, int(in.c)-1, int(in.a))
		case opTailCall:
			s.setTop(slot+1, in.k)
			s.tailCall(slot, int(in.a))
		case opReturn:
			s.setTop(slot, in.k)
			s.closeUpvalues(int(f.base))
			s.finishCall(slot, s.top-slot)
		case opSetList:
			if in.b != 0 {
				s.top = slot + 1 + int(in.b)
			}
			s.setList(s.stack[slot].table(), int(in.k), s.stack[slot+1:s.top])
		default:
			s.executeInFull(f, in)
		}
	}
}

// setTop marks the end of a list of values. For allValues, the instruction before has done so.
func (s *State) setTop(first int, count int32) {
	if count != allValues {
		s.top = first + int(count)
	}
}

// executeInFull runs any case of an instruction. f is the running frame, and is valid
// only until a function is called.
func (s *State) executeInFull(f *frame, in *instruction) {
	p, base := f.function.prototype, int(f.base)
	r := (*[registerCount]Value)(s.stack[base:])
	slot := base + int(in.a)
	s.top = base + p.registers
	var result Value
	switch b, c := int(in.b), int(in.c); in.op {
	case opGetGlobal:
		result = s.index(s.Globals.Value(), p.constants[in.k], noRegister)
	case opGetField:
		result = s.index(r[b], p.constants[in.k], b)
	case opGetItem:
		result = s.index(r[b], Int(int(in.k)), b)
	case opGetIndex:
		result = s.index(r[b], r[c], b)
	case opMethod:
		r[in.a+1] = r[b]
		result = s.index(r[b], p.constants[in.k], b)
	case opNewTable:
		s.Spend(8)
		result = s.NewTable(int(in.k), 1<<in.b/2).Value()
	case opAdd, opSubtract, opMultiply, opDivide, opModulo, opPower:
		result = s.arithmetic(in.op, r[b], r[c], b, c)
	case opAddConstant, opSubtractConstant, opMultiplyConstant, opDivideConstant, opModuloConstant, opPowerConstant:
		result = s.arithmetic(in.op-opAddConstant+opAdd, r[b], p.constants[in.k], b, noRegister)
	case opNegate:
		result = s.arithmetic(opNegate, r[b], r[b], b, b)
	case opLength:
		result = s.length(r[b], b)
	case opConcat:
		result = s.concat(base, b, c)
	case opClosure:
		s.Spend(8)
		result = s.makeClosure(p.children[in.k]).Value()
	default:
		s.executeStatement(f, in)
		return
	}
	s.stack[slot] = result
}

// executeStatement is executeInFull for the instructions that have no single result.
func (s *State) executeStatement(f *frame, in *instruction) {
	constants, slot := f.function.prototype.constants, int(f.base)+int(in.a)
	r := (*[registerCount]Value)(s.stack[f.base:])
	switch b := int(in.b); in.op {
	case opSetUpvalue:
		u := f.function.upvalues[in.k]
		s.noteChange(&u.header)
		*u.value = r[in.c]
	case opSetGlobal:
		s.assign(s.Globals.Value(), constants[in.k], r[in.c], noRegister)
	case opSetField:
		s.assign(r[b], constants[in.k], r[in.c], b)
	case opSetItem:
		s.assign(r[b], Int(int(in.k)), r[in.c], b)
	case opSetIndex:
		s.assign(r[b], r[in.a], r[in.c], b)
	case opIfEqual:
		s.branch(in, s.equal(r[in.a], r[b]))
	case opIfEqualConstant:
		s.branch(in, s.RawEqual(r[in.a], constants[b]))
	case opIfLess:
		s.branch(in, s.Less(r[in.a], r[b]))
	case opIfAtMost:
		s.branch(in, s.atMost(r[in.a], r[b]))
	case opIfLessNumber, opIfAtMostNumber:
		s.failComparison(r[in.a].Type(), TypeNumber)
	case opIfGreaterNumber, opIfAtLeastNumber:
		s.failComparison(TypeNumber, r[in.a].Type())
	case opLoop, opForStep, opForCheck:
		// The fuel has run out. The instruction is tried again.
		s.poll()
		f.pc--
	case opForStart:
		s.startNumericFor(s.stack[slot : slot+3])
		f.pc += in.k
	case opForCall:
		s.callIterator(slot, int(in.c))
	case opVarargs:
		s.loadVarargs(f, slot, int(in.c)-1)
	case opClose:
		s.closeUpvalues(slot)
	}
}

func (s *State) branch(in *instruction, outcome bool) { s.frame().pc += int32(in.jumpFor(outcome)) }

func (s *State) startNumericFor(control []Value) {
	for i, name := range [...]string{"initial value", "limit", "step"} {
		number, ok := s.ToNumber(control[i])
		if !ok {
			s.Fail("'for' " + name + " must be a number")
		}
		control[i] = Number(number)
	}
	control[0] = Number(control[0].Float() - control[2].Float())
}

func (s *State) loadVarargs(f *frame, slot, wanted int) {
	first := int(f.slot) + 1 + f.function.prototype.parameters
	count := int(f.base) - first
	if wanted == allValues {
		wanted = count
		s.needStack(slot + count)
	}
	count = min(count, wanted)
	s.copyValues(s.stack[slot:], s.stack[first:first+count])
	clear(s.stack[slot+count : slot+wanted])
	s.top = slot + wanted
}

// setList stores a constructor's items, which follow index last.
func (s *State) setList(t *Table, last int, items []Value) {
	if len(items) == 0 {
		return
	}
	s.noteChange(&t.header) // a coroutine may have been kept in mid-constructor
	if last+len(items) > len(t.array) {
		s.resize(t, last+len(items), len(t.nodes))
	}
	s.copyValues(t.array[last:], items)
}
