package lua

import "math"

// binaryOperator says how tightly an operator binds on each side.
type binaryOperator struct {
	left, right int
	// op is set for arithmetic.
	op opcode
}

const unaryPrecedence = 8

var binaryOperators = map[token]binaryOperator{
	"or": {left: 1, right: 1}, "and": {left: 2, right: 2},
	"<": {left: 3, right: 3}, ">": {left: 3, right: 3}, "<=": {left: 3, right: 3}, ">=": {left: 3, right: 3},
	"==": {left: 3, right: 3}, "~=": {left: 3, right: 3},
	"..": {left: 5, right: 4},
	"+":  {6, 6, opAdd}, "-": {6, 6, opSubtract},
	"*": {7, 7, opMultiply}, "/": {7, 7, opDivide}, "%": {7, 7, opModulo},
	"^": {10, 9, opPower},
}

func (c *compiler) expression() expression { return c.expressionAbove(0) }

// expressionAbove parses an expression whose operators bind more tightly than precedence.
func (c *compiler) expressionAbove(precedence int) expression {
	c.descend()
	var e expression
	if sign := c.current.token; sign == "not" || sign == "-" || sign == "#" {
		c.advance()
		e = c.expressionAbove(unaryPrecedence)
		e = c.unary(sign, &e)
	} else {
		e = c.simpleExpression()
	}
	for binaryOperators[c.current.token].left > precedence {
		sign := c.current.token
		c.advance()
		e = c.binary(sign, &e)
	}
	c.ascend()
	return e
}

func (c *compiler) unary(sign token, e *expression) expression {
	switch {
	case sign == "not":
		return c.negate(e)
	case sign == "#":
		e.term.use(Measured, nil)
		return c.emitOperation(instruction{op: opLength, b: c.place(e)}, e)
	case e.isNumeral():
		return expression{constant: Number(-e.constant.Float())}
	}
	return c.emitOperation(instruction{op: opNegate, b: c.place(e)}, e)
}

// emitOperation adds an instruction that uses up its operands, which are in registers.
func (c *compiler) emitOperation(in instruction, operands ...*expression) expression {
	pc := c.emit(in)
	for _, e := range operands {
		c.noteOperand(e)
		c.releaseValue(e)
	}
	return expression{kind: exprUnplaced, index: pc}
}

// binary parses the right operand, and returns the result.
func (c *compiler) binary(sign token, left *expression) expression {
	operator := binaryOperators[sign]
	switch {
	case sign == "and" || sign == "or":
		return c.logical(sign == "or", left, operator.right)
	case sign == "..":
		c.placeNext(left)
		right := c.expressionAbove(operator.right)
		return c.concatenation(left, &right)
	case operator.op == 0:
		c.place(left)
		right := c.expressionAbove(operator.right)
		return c.comparison(sign, left, &right)
	}
	if !left.isNumeral() {
		c.place(left)
	}
	right := c.expressionAbove(operator.right)
	return c.arithmetic(operator.op, left, &right)
}

// logical compiles "and" or "or". The left operand is the result if it has this truth.
func (c *compiler) logical(truth bool, left *expression, precedence int) expression {
	leaving := c.leaveWhen(truth, left)
	e := c.expressionAbove(precedence)
	c.read(&e)
	if truth {
		e.whenTrue = append(leaving, e.whenTrue...)
	} else {
		e.whenFalse = append(leaving, e.whenFalse...)
	}
	if left.exit == Bool(truth) || left.exit.IsNil() && left.kind != exprConstant {
		e.exit = Bool(truth)
	}
	c.limitJumps(&e)
	e.term = nil
	return e
}

func (c *compiler) concatenation(left, right *expression) expression {
	c.read(right)
	if right.kind == exprUnplaced && !right.hasJumps() {
		// A chain becomes one instruction.
		if in := &c.function.code[right.index]; in.op == opConcat {
			in.b = uint8(left.register)
			c.noteOperand(left)
			c.releaseValue(left)
			return *right
		}
	}
	c.placeNext(right)
	return c.emitOperation(instruction{op: opConcat, b: uint8(left.register), c: uint8(right.register)}, left, right)
}

func (c *compiler) arithmetic(op opcode, left, right *expression) expression {
	if !right.isNumeral() {
		in := instruction{op: op, c: c.place(right)}
		in.b = c.place(left)
		return c.emitOperation(in, left, right)
	}
	if y := right.constant.Float(); left.isNumeral() && (y != 0 || op != opDivide && op != opModulo) {
		if result := calculate(op, left.constant.Float(), y); !math.IsNaN(result) {
			return expression{constant: Number(result)}
		}
	}
	in := instruction{op: op - opAdd + opAddConstant, k: int32(c.constant(right.constant))}
	in.b = c.place(left)
	return c.emitOperation(in, left)
}

var comparisonsWithConstants = map[token]opcode{
	"==": opIfEqualConstant, "~=": opIfEqualConstant,
	"<": opIfLessNumber, "<=": opIfAtMostNumber, ">": opIfGreaterNumber, ">=": opIfAtLeastNumber,
}

func (c *compiler) comparison(sign token, left, right *expression) expression {
	in := instruction{op: comparisonsWithConstants[sign], a: uint8(left.register), c: boolByte(sign != "~=")}
	isEquality := in.op == opIfEqualConstant
	if (right.isNumeral() || isEquality && right.isConstant()) && c.constant(right.constant) <= math.MaxUint8 {
		in.b = uint8(c.constant(right.constant))
	} else {
		in.b = c.place(right)
		switch {
		case isEquality:
			in.op = opIfEqual
		case sign == "<" || sign == ">":
			in.op = opIfLess
		default:
			in.op = opIfAtMost
		}
		if sign[0] == '>' {
			in.a, in.b = in.b, in.a
		}
	}
	c.releaseValue(right)
	c.releaseValue(left)
	return expression{kind: exprCondition, index: c.emit(in)}
}
