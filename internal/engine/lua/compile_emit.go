package lua

// expression is a parsed expression whose last instruction may still be unwritten, so
// that its user can choose where the value goes, or use it as a condition or a target.
type expression struct {
	kind exprKind
	// constant is the value of an exprConstant.
	constant Value
	// register and index are as the kind says.
	register, index int
	// whenTrue and whenFalse are the jumps that leave an "and" or an "or" early.
	whenTrue, whenFalse []jump
	// exit is the truth with which it is left if every jump is taken, or nil if that way leads
	// to its last operand. Only then do errors name that operand, as in "a and b or c".
	exit Value

	// origin and name are the variable that errors mention. A part of a table has the table's too.
	origin, tableOrigin origin
	name, tableName     string
	term                *Term
}

type exprKind uint8

const (
	exprConstant  exprKind = iota
	exprLocal              // the variable in register
	exprUpvalue            // upvalue index
	exprGlobal             // the global named by constant index
	exprField              // register[constant index]
	exprItem               // register[index]
	exprIndexed            // register[register index]
	exprRegister           // a value in register
	exprUnplaced           // the result of instruction index, whose register a is not chosen yet
	exprCall               // the results of instruction index, whose number is not chosen yet
	exprVarargs            // likewise, and its register is not chosen either
	exprCondition          // true if instruction index jumps
)

func (e *expression) hasJumps() bool { return len(e.whenTrue)+len(e.whenFalse) > 0 }

func (e *expression) isConstant() bool { return e.kind == exprConstant && !e.hasJumps() }

func (e *expression) isNumeral() bool { return e.isConstant() && e.constant.IsNumber() }

// isOpen reports whether the expression can give any number of values.
func (e *expression) isOpen() bool { return e.kind == exprCall || e.kind == exprVarargs }

func (e *expression) isAssignable() bool { return e.kind >= exprLocal && e.kind <= exprIndexed }

// emit adds an instruction at the line of the last token, and returns its place.
func (c *compiler) emit(in instruction) int {
	const instructionBytes = 12
	f := c.function
	f.code, f.lines = append(f.code, in), append(f.lines, int32(c.previousLine))
	c.chunk.sizeBytes += instructionBytes
	return len(f.code) - 1
}

// moveLastToLine makes errors of the last instruction name another line.
func (c *compiler) moveLastToLine(line int) { c.function.lines[len(c.function.lines)-1] = int32(line) }

// noteOperand records that the last instruction uses e's register.
func (c *compiler) noteOperand(e *expression) {
	const operandBytes = 24
	if f := c.function; e.origin != noOrigin {
		f.operands = append(f.operands, operand{int32(len(f.code) - 1), uint8(e.register), e.origin, e.name})
		c.chunk.sizeBytes += operandBytes
	}
}

// read makes a variable or an open expression into one value.
func (c *compiler) read(e *expression) {
	var in instruction
	switch e.kind {
	case exprLocal:
		e.kind = exprRegister
		return
	case exprCall:
		c.function.code[e.index].c = 2
		e.kind = exprRegister
		return
	case exprVarargs:
		c.function.code[e.index].c = 2
		e.kind = exprUnplaced
		return
	case exprUpvalue:
		in = instruction{op: opGetUpvalue, k: int32(e.index)}
	case exprGlobal:
		in = instruction{op: opGetGlobal, k: int32(e.index)}
	case exprField:
		in = instruction{op: opGetField, b: uint8(e.register), k: int32(e.index)}
	case exprItem:
		in = instruction{op: opGetItem, b: uint8(e.register), k: int32(e.index)}
	case exprIndexed:
		in = instruction{op: opGetIndex, b: uint8(e.register), c: uint8(e.index)}
		c.release(e.index)
	default:
		return
	}
	pc := c.emit(in)
	if e.kind >= exprField {
		c.release(e.register)
		c.noteTable(e)
	}
	e.kind, e.index = exprUnplaced, pc
}

// noteTable is noteOperand for the table that e is a part of.
func (c *compiler) noteTable(e *expression) {
	c.noteOperand(&expression{register: e.register, origin: e.tableOrigin, name: e.tableName})
}

// setResultCount fixes how many values an open expression gives, from the next free register on.
func (c *compiler) setResultCount(e *expression, count int) {
	in := &c.function.code[e.index]
	in.c = uint8(count + 1)
	if e.kind == exprVarargs {
		in.a = uint8(c.reserve(1))
	}
}

// load puts e's value into a register, and leaves its jumps and a condition as they are.
func (c *compiler) load(e *expression, register int) {
	c.read(e)
	a := uint8(register)
	switch e.kind {
	case exprCondition:
		return
	case exprUnplaced:
		c.function.code[e.index].a = a
	case exprRegister:
		if e.register != register {
			c.emit(instruction{op: opMove, a: a, b: uint8(e.register)})
		}
	case exprConstant:
		c.emit(instruction{op: opConstant, a: a, k: int32(c.constant(e.constant))})
	}
	e.kind, e.register = exprRegister, register
}

// releaseValue gives back the register of a temporary value.
func (c *compiler) releaseValue(e *expression) {
	if e.kind == exprRegister {
		c.release(e.register)
	}
}

// placeIn puts e's value into a register, by whichever way it is reached.
func (c *compiler) placeIn(e *expression, register int) {
	c.load(e, register)
	if e.kind == exprCondition || e.hasJumps() {
		c.gatherJumps(e, register)
		placed := expression{kind: exprRegister, register: register}
		if e.exit.IsNil() {
			placed.origin, placed.name = e.origin, e.name
		}
		*e = placed
	}
}

// placeNext puts e's value into the next free register.
func (c *compiler) placeNext(e *expression) {
	c.read(e)
	c.releaseValue(e)
	c.placeIn(e, c.reserve(1))
}

// place puts e's value into some register, and returns that. A local variable stays
// where it is, and so is read only when the instruction that uses it runs.
func (c *compiler) place(e *expression) uint8 {
	c.read(e)
	if e.kind != exprRegister || e.hasJumps() {
		c.placeNext(e)
	}
	return uint8(e.register)
}

// store assigns a value to a variable or to a part of a table.
func (c *compiler) store(to, value *expression) {
	if to.kind == exprLocal {
		c.read(value)
		c.releaseValue(value)
		c.placeIn(value, to.register)
		return
	}
	in := instruction{b: uint8(to.register), c: c.place(value), k: int32(to.index)}
	switch to.kind {
	case exprUpvalue:
		in.op = opSetUpvalue
	case exprGlobal:
		in.op = opSetGlobal
	case exprField:
		in.op = opSetField
	case exprItem:
		in.op = opSetItem
	case exprIndexed:
		in.op, in.a = opSetIndex, uint8(to.index)
	}
	c.emit(in)
	c.noteTable(to)
	c.releaseValue(value)
}

// indexed returns table[key]. The table must be in a register.
func (c *compiler) indexed(table, key *expression) expression {
	e := expression{register: table.register, origin: fromField, name: "?", tableOrigin: table.origin, tableName: table.name}
	switch n := key.constant.Float(); {
	case key.isConstant() && key.constant.IsString():
		e.kind, e.index, e.name = exprField, c.constant(key.constant), key.constant.text()
	case key.isNumeral() && n >= 1 && n <= 1<<maxTableBits && n == float64(int(n)):
		e.kind, e.index = exprItem, int(n)
	default:
		e.kind, e.index = exprIndexed, int(c.place(key))
	}
	e.term = c.outline.index(table.term, key.term)
	return e
}

// fitValues makes a list of values, all placed but the last, fill so many registers.
// Surplus values stay in the registers after those.
func (c *compiler) fitValues(last *expression, values, registers int) {
	missing := registers - values
	if values > 0 && last.isOpen() {
		c.setResultCount(last, max(0, missing+1))
		c.reserve(max(0, missing))
		return
	}
	if values > 0 {
		c.placeNext(last)
	}
	if missing > 0 {
		c.emit(instruction{op: opNil, a: uint8(c.reserve(missing)), k: int32(missing)})
	}
}
