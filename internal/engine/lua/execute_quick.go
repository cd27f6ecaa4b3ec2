package lua

// executeQuickly runs the usual case of each instruction, and returns the first that needs
// more, or nil once fewer than depth frames are left. It neither moves the stack nor raises
// an error, and its calls are inlined, which keeps its variables in the processor's registers.
func (s *State) executeQuickly(depth int) *instruction {
nextFrame:
	f := s.frame()
	code, constants := f.function.prototype.code, f.function.prototype.constants
	r := (*[registerCount]Value)(s.stack[f.base:])
	pc := int(f.pc)
	for {
		in := &code[pc]
		pc++
		switch in.op {
		case opMove:
			r[in.a] = r[in.b]
			continue
		case opConstant:
			r[in.a] = constants[in.k]
			continue
		case opBool:
			r[in.a] = Bool(in.b != 0)
			pc += int(in.k)
			continue
		case opNil:
			for i := range uint8(in.k) {
				r[in.a+i] = Nil
			}
			continue
		case opGetUpvalue:
			r[in.a] = *f.function.upvalues[in.k].value
			continue
		case opSetUpvalue:
			if u := f.function.upvalues[in.k]; u.guard == unguarded {
				*u.value = r[in.c]
				continue
			}

		case opGetGlobal:
			if n := s.Globals.findIdentical(constants[in.k]); n != nil && !n.value.IsNil() {
				r[in.a] = n.value
				continue
			}
		case opGetField:
			if object := r[in.b]; object.isObject(TypeTable) {
				if n := object.table().findIdentical(constants[in.k]); n != nil && !n.value.IsNil() {
					r[in.a] = n.value
					continue
				}
			}
		case opSetField:
			if object := r[in.b]; object.isObject(TypeTable) && object.table().guard == unguarded {
				if slot := object.table().quickSlot(constants[in.k]); slot != nil {
					*slot = r[in.c]
					continue
				}
			}
		case opGetItem:
			if object := r[in.b]; object.isObject(TypeTable) {
				if array, i := object.table().array, uint(in.k-1); i < uint(len(array)) && !array[i].IsNil() {
					r[in.a] = array[i]
					continue
				}
			}
		case opGetIndex:
			if object := r[in.b]; object.isObject(TypeTable) {
				t := object.table()
				if i, ok := t.arrayIndex(r[in.c]); ok && (t.meta == nil || !t.array[i].IsNil()) {
					r[in.a] = t.array[i]
					continue
				}
			}
		case opSetIndex:
			if object := r[in.b]; object.isObject(TypeTable) {
				t := object.table()
				if i, ok := t.arrayIndex(r[in.a]); ok && t.meta == nil && t.guard == unguarded {
					t.array[i] = r[in.c]
					continue
				}
			}

		case opLength:
			if object := r[in.b]; object.isObject(TypeTable) {
				if t := object.table(); len(t.nodes) == 0 && len(t.array) > 0 && !t.array[len(t.array)-1].IsNil() {
					r[in.a] = Int(len(t.array))
					continue
				}
			}

		case opAdd:
			if x, y := r[in.b], r[in.c]; x.IsNumber() && y.IsNumber() {
				r[in.a] = Number(x.Float() + y.Float())
				continue
			}
		case opSubtract:
			if x, y := r[in.b], r[in.c]; x.IsNumber() && y.IsNumber() {
				r[in.a] = Number(x.Float() - y.Float())
				continue
			}
		case opMultiply:
			if x, y := r[in.b], r[in.c]; x.IsNumber() && y.IsNumber() {
				r[in.a] = Number(x.Float() * y.Float())
				continue
			}
		case opDivide:
			if x, y := r[in.b], r[in.c]; x.IsNumber() && y.IsNumber() {
				r[in.a] = Number(x.Float() / y.Float())
				continue
			}
		case opModulo:
			if x, y := r[in.b], r[in.c]; x.IsNumber() && y.IsNumber() {
				r[in.a] = Number(modulo(x.Float(), y.Float()))
				continue
			}
		case opAddConstant:
			if x := r[in.b]; x.IsNumber() {
				r[in.a] = Number(x.Float() + constants[in.k].Float())
				continue
			}
		case opSubtractConstant:
			if x := r[in.b]; x.IsNumber() {
				r[in.a] = Number(x.Float() - constants[in.k].Float())
				continue
			}
		case opMultiplyConstant:
			if x := r[in.b]; x.IsNumber() {
				r[in.a] = Number(x.Float() * constants[in.k].Float())
				continue
			}
		case opDivideConstant:
			if x := r[in.b]; x.IsNumber() {
				r[in.a] = Number(x.Float() / constants[in.k].Float())
				continue
			}
		case opModuloConstant:
			if x := r[in.b]; x.IsNumber() {
				r[in.a] = Number(modulo(x.Float(), constants[in.k].Float()))
				continue
			}

		case opIf:
			pc += in.jumpFor(r[in.b].IsTrue())
			continue
		case opIfThenMove:
			if x := r[in.b]; x.IsTrue() == (in.c != 0) {
				r[in.a] = x
				pc += int(in.k)
			}
			continue
		case opIfEqual:
			if x, y := r[in.a], r[in.b]; x.IsNumber() {
				pc += in.jumpFor(y.IsNumber() && x.Float() == y.Float())
				continue
			}
		case opIfEqualConstant:
			if x, y := r[in.a], constants[in.b]; x.IsNumber() {
				pc += in.jumpFor(y.IsNumber() && x.Float() == y.Float())
				continue
			} else if x == y || !y.IsString() || x.length() != y.length() {
				pc += in.jumpFor(x == y)
				continue
			}
		case opIfLess:
			if x, y := r[in.a], r[in.b]; x.IsNumber() && y.IsNumber() {
				pc += in.jumpFor(x.Float() < y.Float())
				continue
			}
		case opIfAtMost:
			if x, y := r[in.a], r[in.b]; x.IsNumber() && y.IsNumber() {
				pc += in.jumpFor(x.Float() <= y.Float())
				continue
			}
		case opIfLessNumber:
			if x := r[in.a]; x.IsNumber() {
				pc += in.jumpFor(x.Float() < constants[in.b].Float())
				continue
			}
		case opIfAtMostNumber:
			if x := r[in.a]; x.IsNumber() {
				pc += in.jumpFor(x.Float() <= constants[in.b].Float())
				continue
			}
		case opIfGreaterNumber:
			if x := r[in.a]; x.IsNumber() {
				pc += in.jumpFor(x.Float() > constants[in.b].Float())
				continue
			}
		case opIfAtLeastNumber:
			if x := r[in.a]; x.IsNumber() {
				pc += in.jumpFor(x.Float() >= constants[in.b].Float())
				continue
			}

		case opJump:
			pc += int(in.k)
			continue
		case opLoop:
			if s.fuel >= 0 {
				s.fuel += int(in.k) // a round of a loop costs its length
				pc += int(in.k)
				continue
			}
		case opForStep:
			if s.fuel >= 0 {
				step, limit := r[in.a+2].Float(), r[in.a+1].Float()
				if next := r[in.a].Float() + step; step > 0 && next <= limit || !(step > 0) && limit <= next {
					r[in.a].bits, r[in.a+3] = Number(next).bits, Number(next)
					s.fuel += int(in.k)
					pc += int(in.k)
				}
				continue
			}
		case opForCheck:
			if s.fuel >= 0 {
				if next := r[in.a+3]; !next.IsNil() {
					r[in.a+2] = next
					s.fuel += int(in.k)
					pc += int(in.k)
				}
				continue
			}

		case opCall:
			if callee := r[in.a].Function(); callee != nil && s.isPlainCall(callee.prototype, int(in.k), int(f.base)+int(in.a)+1) {
				f.pc = int32(pc)
				slot := int(f.base) + int(in.a)
				s.fuel -= len(callee.prototype.code)
				s.pushFrame(callee, slot, slot+1, int(in.c)-1)
				goto nextFrame
			}
		case opReturn:
			if in.k == 1 && f.wanted == 1 && !s.hasOpenUpvalues(int(f.base)) {
				s.stack[f.slot] = r[in.a]
				s.top = int(f.slot) + 1
				s.frames = s.frames[:len(s.frames)-1]
				if len(s.frames) < depth {
					return nil
				}
				goto nextFrame
			}
		}
		f.pc = int32(pc)
		return in
	}
}

// isPlainCall reports whether a call whose arguments start at base needs nothing but a frame.
func (s *State) isPlainCall(p *prototype, argCount, base int) bool {
	return p != nil && argCount >= p.parameters && !p.isVariadic && s.fuel >= 0 &&
		len(s.frames) < min(cap(s.frames), maxCalls) && base+registerCount <= len(s.stack)
}

// jumpFor returns how far a test with this outcome jumps.
func (in *instruction) jumpFor(outcome bool) int {
	if outcome == (in.c != 0) {
		return int(in.k)
	}
	return 0
}

// quickSlot returns where a hashed string's value belongs, if it is in its home node or
// can have that. It returns nil if there is more to do.
func (t *Table) quickSlot(key Value) *Value {
	i := uint(key.hash()) & uint(len(t.nodes)-1)
	if i >= uint(len(t.nodes)) || t.meta != nil {
		return nil
	}
	n := &t.nodes[i]
	if n.key.IsNil() {
		n.key = key
	} else if n.key != key {
		return nil
	}
	return &n.value
}
