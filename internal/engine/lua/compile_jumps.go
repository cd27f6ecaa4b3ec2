package lua

// jump is an instruction that does not know yet where it goes.
type jump struct {
	pc int
	// carriesValue says that the tested value is the expression's result, as in "a or b".
	// Otherwise the result is true or false.
	carriesValue bool
}

func (c *compiler) here() int { return len(c.function.code) }

func (c *compiler) emitJump() jump { return jump{pc: c.emit(instruction{op: opJump})} }

// emitJumpBack adds an instruction that goes to an earlier one.
func (c *compiler) emitJumpBack(op opcode, register, destination int) {
	c.emit(instruction{op: op, a: uint8(register), k: int32(destination - c.here() - 1)})
}

func (c *compiler) land(j jump, destination int) {
	c.function.code[j.pc].k = int32(destination - j.pc - 1)
}

// landHere makes jumps go to the next instruction.
func (c *compiler) landHere(jumps []jump) {
	for _, j := range jumps {
		c.land(j, c.here())
	}
}

// leaveWhen makes e jump away if its truth is as given, and go on with the next
// instruction otherwise. It returns all the jumps that leave.
func (c *compiler) leaveWhen(truth bool, e *expression) []jump {
	leaving, staying := e.whenFalse, e.whenTrue
	if truth {
		leaving, staying = staying, leaving
	}
	c.read(e)
	switch {
	case e.kind == exprCondition:
		if !truth {
			c.function.code[e.index].c ^= 1
		}
		leaving = append(leaving, jump{pc: e.index})
	case e.kind != exprConstant || e.constant.IsTrue() == truth:
		leaving = append(leaving, jump{pc: c.emitTest(e, truth), carriesValue: true})
	}
	c.landHere(staying)
	return leaving
}

// emitTest adds a jump for when e's own value, whatever its other jumps, has this truth.
func (c *compiler) emitTest(e *expression, truth bool) int {
	if e.kind != exprRegister {
		c.load(e, c.reserve(1))
	}
	c.release(e.register)
	return c.emit(instruction{op: opIf, b: uint8(e.register), c: boolByte(truth)})
}

func boolByte(b bool) uint8 {
	if b {
		return 1
	}
	return 0
}

// gatherJumps brings together the ways out of e, each with its value in a register.
// Unless e is a condition, the way that does not jump has its value there already.
func (c *compiler) gatherJumps(e *expression, register int) {
	var done []jump
	needingBool := func(jumps []jump) (rest []jump) {
		for _, j := range jumps {
			if j.carriesValue {
				in := &c.function.code[j.pc]
				in.op, in.a = opIfThenMove, uint8(register)
				done = append(done, j)
			} else {
				rest = append(rest, j)
			}
		}
		return rest
	}
	toTrue, toFalse := needingBool(e.whenTrue), needingBool(e.whenFalse)
	if e.kind == exprCondition {
		toTrue = append(toTrue, jump{pc: e.index})
	} else if len(toTrue)+len(toFalse) > 0 {
		done = append(done, c.emitJump())
	}
	if len(toTrue)+len(toFalse) > 0 {
		c.landHere(toFalse)
		c.emit(instruction{op: opBool, a: uint8(register), k: 1})
		c.landHere(toTrue)
		c.emit(instruction{op: opBool, a: uint8(register), b: 1})
	}
	c.landHere(done)
}

// limitJumps bounds the work on an expression's jumps, which is repeated at each level of
// its nesting.
func (c *compiler) limitJumps(e *expression) {
	const maxJumps, jumpsPerProgress = 1 << 16, 1 << 10
	count := len(e.whenTrue) + len(e.whenFalse)
	if count > maxJumps {
		c.fail("control structure too long")
	}
	if count > jumpsPerProgress {
		c.progress()
	}
}

// negate returns "not e". It is a condition, since that is how it is mostly used.
func (c *compiler) negate(e *expression) expression {
	c.limitJumps(e)
	result := expression{kind: exprCondition, whenTrue: e.whenFalse, whenFalse: e.whenTrue}
	if !e.exit.IsNil() {
		result.exit = Bool(!e.exit.IsTrue())
	}
	for _, jumps := range [][]jump{e.whenTrue, e.whenFalse} {
		for i := range jumps {
			jumps[i].carriesValue = false
		}
	}
	c.read(e)
	switch e.kind {
	case exprConstant:
		result.kind, result.constant = exprConstant, Bool(!e.constant.IsTrue())
	case exprCondition:
		c.function.code[e.index].c ^= 1
		result.index = e.index
	default:
		result.index = c.emitTest(e, false)
	}
	return result
}
