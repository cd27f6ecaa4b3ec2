package lua

import "math/bits"

func (c *compiler) simpleExpression() (e expression) {
	switch c.current.token {
	case "nil":
	case "true", "false":
		e.constant = Bool(c.at("true"))
	case tokenNumber:
		e.constant = Number(c.current.number)
	case tokenString:
		e = c.stringConstant(c.current.contents())
	case "...":
		if !c.function.isVariadic {
			c.fail("cannot use '...' outside a vararg function")
		}
		c.function.needsArgTable = false
		e = expression{kind: exprVarargs, index: c.emit(instruction{op: opVarargs})}
	case "{":
		return c.constructor()
	case "function":
		c.advance()
		return c.functionBody(false, c.line)
	default:
		return c.suffixedExpression()
	}
	c.advance()
	return e
}

func (c *compiler) stringConstant(text string) expression {
	return expression{constant: c.intern(text), term: c.outline.add(Term{Kind: StringTerm, Text: text})}
}

// suffixedExpression parses a name or parentheses, and the indexes and calls that follow.
func (c *compiler) suffixedExpression() (e expression) {
	switch line := c.line; {
	case c.at(tokenName):
		e = c.variable(c.expectName())
	case c.accept("("):
		e = c.expression()
		c.expectClosing(")", "(", line)
		c.read(&e)
	default:
		c.fail("unexpected symbol")
	}
	for {
		switch c.current.token {
		case ".":
			e = c.field(&e)
		case "[":
			c.place(&e)
			key := c.bracketedKey()
			e = c.indexed(&e, &key)
		case ":":
			e = c.call(c.method(&e))
		case "(", "{", tokenString:
			c.placeNext(&e)
			e = c.call(e)
		default:
			return e
		}
	}
}

// field parses a dot or colon, and a name.
func (c *compiler) field(table *expression) expression {
	c.place(table)
	c.advance()
	key := c.stringConstant(c.expectName())
	return c.indexed(table, &key)
}

func (c *compiler) bracketedKey() expression {
	c.advance()
	key := c.expression()
	if !key.isConstant() {
		c.place(&key)
	}
	c.expect("]")
	return key
}

// method parses a colon and a name. It puts the method and the object into the next two registers.
func (c *compiler) method(object *expression) expression {
	c.advance()
	name := c.intern(c.expectName())
	in := instruction{op: opMethod, b: c.place(object), k: int32(c.constant(name))}
	c.releaseValue(object)
	register := c.reserve(2)
	in.a = uint8(register)
	c.emit(in)
	c.noteOperand(object)
	return expression{kind: exprRegister, register: register, origin: fromMethod, name: name.text()}
}

// call parses the arguments for a function that is in the last register, or a method in the last two.
func (c *compiler) call(function expression) expression {
	line := c.line
	var args valueList
	switch c.current.token {
	case "(":
		if line != c.previousLine {
			c.fail("ambiguous syntax (function call x new statement)")
		}
		c.advance()
		if !c.at(")") {
			args = c.valueList()
		}
		if args.isOpen() {
			c.setResultCount(&args.last, allValues)
		}
		c.expectClosing(")", "(", line)
	case "{":
		args.add(c.constructor())
	case tokenString:
		args.add(c.stringConstant(c.current.contents()))
		c.advance()
	default:
		c.fail("function arguments expected")
	}
	in := instruction{op: opCall, a: uint8(function.register), k: allValues}
	term := c.outline.call(function.term, args.terms, args.isOpen())
	if !args.isOpen() {
		c.fitValues(&args.last, len(args.terms), len(args.terms))
		in.k = int32(c.function.free - function.register - 1)
	}
	pc := c.emit(in)
	c.moveLastToLine(line)
	c.noteOperand(&function)
	c.function.free = function.register + 1
	return expression{kind: exprCall, register: function.register, index: pc, term: term}
}

// valueList is expressions in consecutive registers. The last is not placed yet.
type valueList struct {
	last expression
	// terms has an element for each expression.
	terms []*Term
}

func (l *valueList) add(e expression) { l.last, l.terms = e, append(l.terms, e.term) }

func (l *valueList) isOpen() bool { return l.last.isOpen() }

func (c *compiler) valueList() (list valueList) {
	list.add(c.expression())
	for c.accept(",") {
		c.placeNext(&list.last)
		list.add(c.expression())
	}
	return list
}

// functionBody parses a function from its parameters on.
func (c *compiler) functionBody(isMethod bool, line int) expression {
	c.openFunction(line)
	f := c.function
	var parameters []*Variable
	declare := func(name string) {
		parameters = append(parameters, c.declare(name).outline)
		c.reserve(1)
	}
	c.expect("(")
	if isMethod {
		declare("self")
	}
	for more := !c.at(")"); more; more = !f.isVariadic && c.accept(",") {
		switch {
		case c.at(tokenName):
			declare(c.expectName())
		case c.accept("..."):
			f.isVariadic, f.needsArgTable = true, true
		default:
			c.fail("<name> or '...' expected")
		}
	}
	f.parameters = len(f.locals)
	if f.isVariadic {
		c.declare("arg").outline.assign(nil)
		c.reserve(1)
	}
	c.expect(")")
	c.statements()
	c.expectClosing("end", "function", line)
	child, outer := c.closeFunction(), f.outer
	outer.children = append(outer.children, child)
	pc := c.emit(instruction{op: opClosure, k: int32(len(outer.children) - 1)})
	return expression{kind: exprUnplaced, index: pc, term: c.outline.add(Term{Kind: FunctionTerm, Parameters: parameters})}
}

// itemsPerBatch is how many items of a constructor wait in registers before they are stored.
const itemsPerBatch = 50

// constructor parses a table in braces.
func (c *compiler) constructor() expression {
	line := c.line
	table := expression{kind: exprRegister, register: c.reserve(1)}
	pc := c.emit(instruction{op: opNewTable, a: uint8(table.register)})
	term := c.outline.add(Term{Kind: TableTerm})
	items, stored, fields := 0, 0, 0
	storeItems := func(count int) {
		c.emit(instruction{op: opSetList, a: uint8(table.register), b: uint8(count), k: int32(stored)})
		stored, c.function.free = items, table.register+1
	}
	c.expect("{")
	for more := true; more && !c.at("}"); {
		if c.at("[") || c.at(tokenName) && c.peek() == "=" {
			c.constructorField(&table, term)
			fields++
			more = c.accept(",") || c.accept(";")
			continue
		}
		item := c.expression()
		more = c.accept(",") || c.accept(";")
		if item.isOpen() && c.at("}") {
			c.setResultCount(&item, allValues)
			storeItems(0)
			break
		}
		c.placeNext(&item)
		if items++; items-stored == itemsPerBatch {
			storeItems(itemsPerBatch)
		}
	}
	c.expectClosing("}", "{", line)
	if items > stored {
		storeItems(items - stored)
	}
	in := &c.function.code[pc]
	in.k = int32(roundItemCount(items))
	if fields > 0 {
		in.b = uint8(1 + bits.Len(uint(fields-1)))
	}
	table.term = term
	return table
}

func (c *compiler) constructorField(table *expression, term *Term) {
	free := c.function.free
	var key expression
	if c.at("[") {
		key = c.bracketedKey()
	} else {
		key = c.stringConstant(c.expectName())
	}
	c.expect("=")
	field := c.indexed(table, &key)
	value := c.expression()
	c.outline.field(term, key.term, value.term)
	c.store(&field, &value)
	c.function.free = free
}

// roundItemCount rounds up to four significant bits, as Lua 5.1 does. The spare places
// show in the length of a table with holes.
func roundItemCount(count int) int {
	shift := 0
	for ; count >= 16; shift++ {
		count = (count + 1) / 2
	}
	return count << shift
}
