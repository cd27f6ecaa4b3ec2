package lua

// execute runs Lua functions until fewer than depth frames are left, or the coroutine yields.
//
// The inner loop handles the usual case of each instruction, and calls nothing that could
// move the stack or raise an error. Everything else leaves the loop for executeInFull,
// after which the variables are loaded again.
func (s *State) execute(depth int) {
	for len(s.frames) >= depth && !s.yielding {
		f := s.frame()
		code, constants := f.function.prototype.code, f.function.prototype.constants
		r := (*[registerCount]Value)(s.stack[f.base:])
		pc := int(f.pc)
		var in *instruction
		for {
			in = &code[pc]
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
			}
			break
		}
		f.pc = int32(pc)
		switch slot := int(f.base) + int(in.a); in.op {
		case opCall:
			s.setTop(slot+1, in.k)
			s.startCall(slot, int(in.c)-1, int(in.a))
		case opReturn:
			s.setTop(slot, in.k)
			s.closeUpvalues(int(f.base))
			s.finishCall(slot, s.top-slot)
		default:
			s.executeInFull(f, *in)
		}
	}
}

// jumpFor returns how far a test with this outcome jumps.
func (in *instruction) jumpFor(outcome bool) int {
	if outcome == (in.c != 0) {
		return int(in.k)
	}
	return 0
}

// setTop marks the end of a list of values. For allValues, the instruction before has done so.
func (s *State) setTop(first int, count int32) {
	if count != allValues {
		s.top = first + int(count)
	}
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
