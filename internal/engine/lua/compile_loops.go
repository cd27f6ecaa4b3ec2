package lua

// controlRegisters is how many hidden variables a for loop has.
const controlRegisters = 3

func (c *compiler) whileLoop(line int) {
	start := c.here()
	exits := c.condition()
	c.openScope(true)
	c.expect("do")
	c.block()
	c.emitJumpBack(opLoop, 0, start)
	c.expectClosing("end", "while", line)
	c.closeScope()
	c.landHere(exits)
}

func (c *compiler) repeatLoop(line int) {
	start := c.here()
	c.openScope(true)
	c.openScope(false)
	c.statements()
	c.expectClosing("until", "repeat", line)
	// The condition sees the body's variables, so each way on from it must close them.
	again := c.condition()
	c.emitBreak()
	c.landHere(again)
	c.closeScope()
	c.emitJumpBack(opLoop, 0, start)
	c.closeScope()
}

func (c *compiler) breakStatement() {
	if !c.emitBreak() {
		c.fail("no loop to break")
	}
}

// emitBreak leaves the innermost loop, and reports whether there is one.
func (c *compiler) emitBreak() bool {
	loop, captured := c.function.scope, false
	for ; loop != nil && !loop.isLoop; loop = loop.outer {
		captured = captured || loop.captured
	}
	if loop == nil {
		return false
	}
	if captured {
		c.emit(instruction{op: opClose, a: uint8(loop.firstLocal)})
	}
	loop.breaks = append(loop.breaks, c.emitJump())
	return true
}

func (c *compiler) forLoop(line int) {
	c.openScope(true)
	switch name := c.expectName(); {
	case c.at("="):
		c.numericFor(name, line)
	case c.at(",") || c.at("in"):
		c.genericFor(name)
	default:
		c.fail("'=' or 'in' expected")
	}
	c.expectClosing("end", "for", line)
	c.closeScope()
}

func (c *compiler) numericFor(name string, line int) {
	control := c.function.free
	c.needLocals(controlRegisters + 1)
	placeValue := func() {
		e := c.expression()
		c.placeNext(&e)
	}
	c.expect("=")
	placeValue()
	c.expect(",")
	placeValue()
	if c.accept(",") {
		placeValue()
	} else {
		c.placeNext(&expression{constant: Int(1)})
	}
	body := c.forBody(opForStart, control, []string{name}, nil)
	c.emitJumpBack(opForStep, control, body)
	c.moveLastToLine(line)
}

func (c *compiler) genericFor(firstName string) {
	control := c.function.free
	names := c.nameList(firstName, controlRegisters)
	c.expect("in")
	line := c.line
	values := c.valueList()
	c.fitValues(&values.last, len(values.terms), controlRegisters)
	// The iterator is called in the registers after the hidden ones.
	c.function.free = control + controlRegisters
	c.function.free = c.reserve(controlRegisters)
	body := c.forBody(opJump, control, names, c.outline.loopValue(values.terms))
	c.emit(instruction{op: opForCall, a: uint8(control), c: uint8(len(names))})
	c.moveLastToLine(line)
	c.emitJumpBack(opForCheck, control, body)
}

// forBody parses from "do" on, and returns where the body's code starts. entry jumps to
// the instruction after the body. second is the value of the loop's second variable.
func (c *compiler) forBody(entry opcode, control int, names []string, second *Term) (start int) {
	for range controlRegisters {
		c.declare("(for control)")
	}
	c.expect("do")
	skip := jump{pc: c.emit(instruction{op: entry, a: uint8(control)})}
	c.openScope(false)
	for i, name := range names {
		if v := c.declare(name); i == 1 {
			v.outline.assign(second)
		} else {
			v.outline.assign(nil)
		}
	}
	c.reserve(len(names))
	c.statements()
	c.closeScope()
	c.land(skip, c.here())
	return skip.pc + 1
}
