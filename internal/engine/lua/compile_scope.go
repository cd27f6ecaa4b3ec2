package lua

import "fmt"

const (
	maxLocals   = 200
	maxUpvalues = 255
	// maxRegisters leaves a byte room for a count of registers plus one.
	maxRegisters = registerCount - 2
)

// functionBuilder is a function that is being compiled.
type functionBuilder struct {
	*prototype
	outer *functionBuilder
	// line is where its definition starts, or 0 for a chunk.
	line int
	// locals holds the variables in scope. Each is in the register of its index.
	locals []*local
	// free is the first register that neither a variable nor a temporary value has.
	free  int
	scope *scope

	upvalueIndexes  map[*local]int
	constantIndexes map[Value]int
}

// local is a local variable.
type local struct {
	name     string
	owner    *functionBuilder
	register int
	scope    *scope
	// shadowed is the variable that had the name before.
	shadowed *local
	outline  *Variable
}

// scope is a block of statements.
type scope struct {
	outer *scope
	// firstLocal is the register of its first variable.
	firstLocal int
	// captured says that a closure uses one of its variables.
	captured bool
	isLoop   bool
	breaks   []jump
}

func (c *compiler) openFunction(line int) {
	const prototypeBytes = 192
	c.chunk.sizeBytes += prototypeBytes
	c.function = &functionBuilder{prototype: &prototype{chunk: c.chunk}, outer: c.function, line: line, scope: &scope{}}
}

func (c *compiler) closeFunction() *prototype {
	f := c.function
	c.emit(instruction{op: opReturn})
	c.dropLocals(0)
	c.function = f.outer
	return f.prototype
}

func (c *compiler) openScope(isLoop bool) {
	f := c.function
	f.scope = &scope{outer: f.scope, firstLocal: len(f.locals), isLoop: isLoop}
}

func (c *compiler) closeScope() {
	closing := c.function.scope
	c.function.scope = closing.outer
	c.dropLocals(closing.firstLocal)
	if closing.captured {
		c.emit(instruction{op: opClose, a: uint8(closing.firstLocal)})
	}
	c.landHere(closing.breaks)
}

func (c *compiler) dropLocals(first int) {
	f := c.function
	for len(f.locals) > first {
		last := f.locals[len(f.locals)-1]
		c.visible[last.name] = last.shadowed
		f.locals = f.locals[:len(f.locals)-1]
	}
	f.free = first
}

func (c *compiler) failLimit(f *functionBuilder, limit int, what string) {
	if f.line == 0 {
		c.failAtLine(fmt.Sprintf("main function has more than %d %s", limit, what))
	}
	c.failAtLine(fmt.Sprintf("function at line %d has more than %d %s", f.line, limit, what))
}

// needLocals checks that so many more variables are allowed.
func (c *compiler) needLocals(count int) {
	if len(c.function.locals)+count > maxLocals {
		c.failLimit(c.function, maxLocals, "local variables")
	}
}

// declare brings a variable into scope. Its register must have been reserved.
func (c *compiler) declare(name string) *local {
	c.needLocals(1)
	f := c.function
	v := &local{name: c.intern(name).text(), owner: f, register: len(f.locals), scope: f.scope, shadowed: c.visible[name]}
	v.outline = c.outline.newVariable()
	f.locals, c.visible[name] = append(f.locals, v), v
	return v
}

// variable returns the expression that a name stands for.
func (c *compiler) variable(name string) expression {
	v := c.visible[name]
	switch {
	case v == nil:
		e := expression{kind: exprGlobal, index: c.constant(c.intern(name)), origin: fromGlobal, name: c.intern(name).text()}
		e.term = c.outline.add(Term{Kind: GlobalTerm, Text: name})
		return e
	case v.owner == c.function:
		return expression{kind: exprLocal, register: v.register, origin: fromLocal, name: v.name, term: c.outline.read(v.outline)}
	}
	return expression{kind: exprUpvalue, index: c.upvalueIndex(c.function, v), origin: fromUpvalue, name: v.name, term: c.outline.read(v.outline)}
}

// upvalueIndex makes an outer function's variable an upvalue of f, and of the functions between.
func (c *compiler) upvalueIndex(f *functionBuilder, v *local) int {
	if index, ok := f.upvalueIndexes[v]; ok {
		return index
	}
	if len(f.captures) == maxUpvalues {
		c.failLimit(f, maxUpvalues, "upvalues")
	}
	source := capture{isLocal: true, index: v.register}
	if v.owner == f.outer {
		v.scope.captured = true
	} else {
		source = capture{index: c.upvalueIndex(f.outer, v)}
	}
	if f.upvalueIndexes == nil {
		f.upvalueIndexes = map[*local]int{}
	}
	// One name can reach through many functions, so captures are not bounded by the source's length.
	const captureBytes, maxChunkBytes = 16, 1 << 30
	if c.chunk.sizeBytes += captureBytes; c.chunk.sizeBytes > maxChunkBytes {
		c.fail("function or expression too complex")
	}
	if len(f.captures)%16 == 15 {
		c.progress()
	}
	f.upvalueIndexes[v] = len(f.captures)
	f.captures = append(f.captures, source)
	return len(f.captures) - 1
}

// reserve takes registers for temporary values, and returns the first.
func (c *compiler) reserve(count int) int {
	f := c.function
	f.free += count
	if f.free > maxRegisters {
		c.fail("function or expression too complex")
	}
	f.registers = max(f.registers, f.free)
	return f.free - count
}

// release gives back a register unless it is a variable's. Temporary values are released
// in the reverse of their order, or all at once.
func (c *compiler) release(register int) {
	if register >= len(c.function.locals) {
		c.function.free--
	}
}

func (c *compiler) intern(text string) Value {
	v, ok := c.strings[text]
	if !ok {
		v = constantString(text)
		c.strings[text] = v
		c.chunk.sizeBytes += len(text)
	}
	return v
}

// constant returns the index of a constant. A string must be interned. As in Lua 5.1, 0
// and -0 are one constant, and have the sign of whichever the function has first.
func (c *compiler) constant(v Value) int {
	f, key := c.function, v
	if v.IsNumber() && v.Float() == 0 {
		key = Int(0)
	}
	index, ok := f.constantIndexes[key]
	if !ok {
		if f.constantIndexes == nil {
			f.constantIndexes = map[Value]int{}
		}
		index = len(f.constants)
		f.constants, f.constantIndexes[key] = append(f.constants, v), index
		c.chunk.sizeBytes += valueBytes
	}
	return index
}
