package lua

func (c *compiler) atBlockEnd() bool {
	return c.at("end") || c.at("else") || c.at("elseif") || c.at("until") || c.at(tokenEnd)
}

func (c *compiler) statements() {
	c.descend()
	for isLast := false; !isLast && !c.atBlockEnd(); {
		isLast = c.at("return") || c.at("break")
		c.statement()
		c.accept(";")
		c.function.free = len(c.function.locals)
	}
	c.ascend()
}

func (c *compiler) block() {
	c.openScope(false)
	c.statements()
	c.closeScope()
}

func (c *compiler) statement() {
	switch line := c.line; {
	case c.accept("if"):
		c.ifStatement(line)
	case c.accept("while"):
		c.whileLoop(line)
	case c.accept("repeat"):
		c.repeatLoop(line)
	case c.accept("for"):
		c.forLoop(line)
	case c.accept("break"):
		c.breakStatement()
	case c.accept("do"):
		c.block()
		c.expectClosing("end", "do", line)
	case c.accept("function"):
		c.functionStatement(line)
	case c.accept("local"):
		c.localStatement()
	case c.accept("return"):
		c.returnStatement()
	default:
		if e := c.suffixedExpression(); e.kind == exprCall {
			c.setResultCount(&e, 0)
		} else {
			c.assignment(e)
		}
	}
}

// condition parses an expression, and returns the jumps that are taken if it is false.
func (c *compiler) condition() []jump {
	e := c.expression()
	return c.leaveWhen(false, &e)
}

func (c *compiler) ifStatement(line int) {
	var done []jump
	for more := true; more; more = c.accept("elseif") {
		skips := c.condition()
		c.expect("then")
		c.block()
		if c.at("elseif") || c.at("else") {
			done = append(done, c.emitJump())
		}
		c.landHere(skips)
	}
	if c.accept("else") {
		c.block()
	}
	c.landHere(done)
	c.expectClosing("end", "if", line)
}

func (c *compiler) functionStatement(line int) {
	to := c.variable(c.expectName())
	for c.at(".") {
		to = c.field(&to)
	}
	isMethod := c.at(":")
	if isMethod {
		to = c.field(&to)
	}
	function := c.functionBody(isMethod, line)
	to.term.assign(function.term)
	c.store(&to, &function)
	c.moveLastToLine(line)
}

func (c *compiler) localStatement() {
	if c.accept("function") {
		v := c.declare(c.expectName())
		c.reserve(1)
		function := c.functionBody(false, c.line)
		v.outline.assign(function.term)
		c.placeIn(&function, v.register)
		return
	}
	names := c.nameList(c.expectName(), 0)
	var values valueList
	if c.accept("=") {
		values = c.valueList()
	}
	isOpen := values.isOpen()
	c.fitValues(&values.last, len(values.terms), len(names))
	for i, name := range names {
		if v := c.declare(name); i < len(values.terms) {
			v.outline.assign(values.terms[i])
		} else if isOpen {
			v.outline.assign(nil)
		}
	}
}

// nameList parses the names of new variables, which will follow some hidden ones.
func (c *compiler) nameList(first string, hidden int) []string {
	names := []string{first}
	c.needLocals(hidden + 1)
	for c.accept(",") {
		names = append(names, c.expectName())
		c.needLocals(hidden + len(names))
	}
	return names
}

func (c *compiler) returnStatement() {
	if c.atBlockEnd() || c.at(";") {
		c.emit(instruction{op: opReturn})
		return
	}
	in := instruction{op: opReturn, a: uint8(c.function.free)}
	values := c.valueList()
	switch last, count := &values.last, len(values.terms); {
	case last.isOpen():
		c.setResultCount(last, allValues)
		if last.kind == exprCall && count == 1 {
			c.function.code[last.index].op = opTailCall
		}
		in.k = allValues
	case count == 1:
		in.a, in.k = c.place(last), 1
	default:
		c.placeNext(last)
		in.k = int32(count)
	}
	c.emit(in)
}

// assignment evaluates all the values, and then stores them from last to first.
func (c *compiler) assignment(first expression) {
	targets := []expression{first}
	for {
		last := &targets[len(targets)-1]
		if !last.isAssignable() {
			c.fail("syntax error")
		}
		if last.kind == exprLocal {
			c.preserveForEarlierTargets(targets[:len(targets)-1], last.register)
		}
		if !c.accept(",") {
			break
		}
		if len(targets) == maxRegisters {
			c.failLimit(c.function, maxRegisters, "variables in assignment")
		}
		targets = append(targets, c.suffixedExpression())
	}
	c.expect("=")
	firstValue := c.function.free
	values := c.valueList()
	for i := range targets {
		var value *Term
		if i < len(values.terms) {
			value = values.terms[i]
		}
		targets[i].term.assign(value)
	}
	unstored := len(targets)
	if len(values.terms) == len(targets) {
		unstored--
		c.store(&targets[unstored], &values.last)
	} else {
		c.fitValues(&values.last, len(values.terms), len(targets))
	}
	for i := unstored - 1; i >= 0; i-- {
		c.store(&targets[i], &expression{kind: exprRegister, register: firstValue + i})
	}
}

// preserveForEarlierTargets copies a variable that is about to be assigned, if it is the
// table or the key of a target that is stored after it, as in "t[i], i = 1, 2".
func (c *compiler) preserveForEarlierTargets(targets []expression, variable int) {
	spare, isNeeded := c.function.free, false
	for i := range targets {
		t := &targets[i]
		if t.kind >= exprField && t.register == variable {
			t.register, isNeeded = spare, true
		}
		if t.kind == exprIndexed && t.index == variable {
			t.index, isNeeded = spare, true
		}
	}
	if isNeeded {
		c.emit(instruction{op: opMove, a: uint8(c.reserve(1)), b: uint8(variable)})
	}
}
