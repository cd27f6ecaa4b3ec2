package lua

import "fmt"

// This file has the operators in full, with their conversions and metamethods. Where one
// takes a register, that is only to name the variable in an error.

// maxHandlerChain bounds the tables that __index and __newindex lead through.
const maxHandlerChain = 100

var (
	nameIndex    = Name("__index")
	nameNewIndex = Name("__newindex")
	nameCall     = Name("__call")
	nameEqual    = Name("__eq")
	nameLess     = Name("__lt")
	nameAtMost   = Name("__le")
	nameConcat   = Name("__concat")
	nameCount    = Name("n")

	arithmeticNames = [...]Value{
		opAdd: Name("__add"), opSubtract: Name("__sub"), opMultiply: Name("__mul"), opDivide: Name("__div"),
		opModulo: Name("__mod"), opPower: Name("__pow"), opNegate: Name("__unm"),
	}
)

// Metatable returns the metatable of any value, or nil.
func (s *State) Metatable(v Value) *Table {
	if t := v.Table(); t != nil {
		return t.meta
	}
	if v.IsString() {
		return s.StringMetatable
	}
	return nil
}

// Metamethod returns a field of a value's metatable. The name is made by [Name].
func (s *State) Metamethod(v, name Value) Value {
	if meta := s.Metatable(v); meta != nil {
		return meta.Field(name)
	}
	return Nil
}

func (s *State) eitherMetamethod(a, b, name Value) Value {
	if handler := s.Metamethod(a, name); !handler.IsNil() {
		return handler
	}
	return s.Metamethod(b, name)
}

// sharedMetamethod returns nil unless both values have the same one.
func (s *State) sharedMetamethod(a, b, name Value) Value {
	if handler := s.Metamethod(a, name); s.RawEqual(handler, s.Metamethod(b, name)) {
		return handler
	}
	return Nil
}

// Index returns object[key].
func (s *State) Index(object, key Value) Value { return s.index(object, key, noRegister) }

func (s *State) index(object, key Value, register int) Value {
	for range maxHandlerChain {
		t := object.Table()
		if t != nil {
			if value := s.RawGet(t, key); !value.IsNil() || t.meta == nil {
				return value
			}
		}
		handler := s.Metamethod(object, nameIndex)
		switch {
		case handler.Function() != nil:
			return s.CallWith(handler, object, key)
		case handler.IsNil() && t != nil:
			return Nil
		case handler.IsNil():
			s.failOperation("index", object, register)
		}
		object, register = handler, noRegister
		s.Spend(4)
	}
	s.Fail("loop in gettable")
	return Nil
}

func (s *State) assign(object, key, value Value, register int) {
	for range maxHandlerChain {
		var slot *Value
		if t := object.Table(); t != nil {
			if t.guard == sealed {
				s.Fail(errSealed)
			}
			s.noteChange(&t.header)
			// The key gets its place even if it then stays empty, which shows in the order of later keys.
			slot = s.slot(t, key, value)
			if t.meta == nil || !slot.IsNil() {
				*slot = value
				return
			}
		}
		handler := s.Metamethod(object, nameNewIndex)
		switch {
		case handler.Function() != nil:
			s.CallWith(handler, object, key, value)
			return
		case handler.IsNil() && slot != nil:
			*slot = value
			return
		case handler.IsNil():
			s.failOperation("index", object, register)
		}
		object, register = handler, noRegister
		s.Spend(4)
	}
	s.Fail("loop in settable")
}

// calculate applies one of opAdd to opPower, or opNegate.
func calculate(op opcode, a, b float64) float64 {
	switch op {
	case opAdd:
		return a + b
	case opSubtract:
		return a - b
	case opMultiply:
		return a * b
	case opDivide:
		return a / b
	case opModulo:
		return modulo(a, b)
	case opPower:
		return Pow(a, b)
	}
	return -a
}

func (s *State) arithmetic(op opcode, a, b Value, registerA, registerB int) Value {
	x, aIsNumber := s.ToNumber(a)
	y, bIsNumber := s.ToNumber(b)
	if aIsNumber && bIsNumber {
		s.Spend(16)
		return Number(calculate(op, x, y))
	}
	handler := s.eitherMetamethod(a, b, arithmeticNames[op])
	if handler.IsNil() && aIsNumber {
		s.failOperation("perform arithmetic on", b, registerB)
	} else if handler.IsNil() {
		s.failOperation("perform arithmetic on", a, registerA)
	}
	return s.CallWith(handler, a, b)
}

// RawEqual is == without metamethods.
func (s *State) RawEqual(a, b Value) bool {
	switch {
	case a.IsNumber():
		return b.IsNumber() && a.Float() == b.Float()
	case a.IsString() && b.IsString():
		return a.length() == b.length() && (a.pointer == b.pointer || s.Compare(a.text(), b.text()) == 0)
	}
	return a == b
}

func (s *State) equal(a, b Value) bool {
	if a == b || a.Table() == nil || b.Table() == nil {
		return s.RawEqual(a, b)
	}
	handler := s.sharedMetamethod(a, b, nameEqual)
	return !handler.IsNil() && s.CallWith(handler, a, b).IsTrue()
}

// Less returns a < b. Strings are compared by their bytes.
func (s *State) Less(a, b Value) bool {
	switch {
	case a.IsNumber() && b.IsNumber():
		return a.Float() < b.Float()
	case a.IsString() && b.IsString():
		return s.Compare(a.text(), b.text()) < 0
	}
	handler := s.sharedMetamethod(a, b, nameLess)
	if handler.IsNil() {
		s.failComparison(a.Type(), b.Type())
	}
	return s.CallWith(handler, a, b).IsTrue()
}

func (s *State) atMost(a, b Value) bool {
	switch {
	case a.IsNumber() && b.IsNumber():
		return a.Float() <= b.Float()
	case a.IsString() && b.IsString():
		return s.Compare(a.text(), b.text()) <= 0
	}
	if handler := s.sharedMetamethod(a, b, nameAtMost); !handler.IsNil() {
		return s.CallWith(handler, a, b).IsTrue()
	}
	handler := s.sharedMetamethod(a, b, nameLess)
	if handler.IsNil() {
		s.failComparison(a.Type(), b.Type())
	}
	return !s.CallWith(handler, b, a).IsTrue()
}

func (s *State) failComparison(a, b Type) {
	if a == b {
		s.Fail(fmt.Sprintf("attempt to compare two %s values", a))
	}
	s.Fail(fmt.Sprintf("attempt to compare %s with %s", a, b))
}

func (s *State) length(v Value, register int) Value {
	if t := v.Table(); t != nil {
		s.Spend(8)
		return Int(t.Length())
	}
	if !v.IsString() {
		s.failOperation("get length of", v, register)
	}
	return Int(v.length())
}

// concat joins the registers first to last, from the right, and uses them up.
func (s *State) concat(base, first, last int) Value {
	for last > first {
		left, right := s.stack[base+last-1], s.stack[base+last]
		if left.IsText() && right.IsText() {
			start := last - 1
			for start > first && s.stack[base+start-1].IsText() {
				start--
			}
			s.stack[base+start] = s.join(s.stack[base+start : base+last+1])
			last = start
			continue
		}
		handler := s.eitherMetamethod(left, right, nameConcat)
		if handler.IsNil() && left.IsText() {
			s.failOperation("concatenate", right, last)
		} else if handler.IsNil() {
			s.failOperation("concatenate", left, last-1)
		}
		result := s.CallWith(handler, left, right)
		last--
		s.stack[base+last] = result
	}
	return s.stack[base+first]
}

// join concatenates strings and numbers, which are on the stack, and clears their places.
func (s *State) join(parts []Value) Value {
	sizeBytes := 0
	for i, part := range parts {
		if part.IsNumber() {
			parts[i], _ = s.ToText(part)
		}
		sizeBytes += parts[i].length()
	}
	s.Spend(8 * len(parts))
	joined := s.Allocate(sizeBytes)
	rest := joined
	for i, part := range parts {
		s.Copy(rest, bytesOf(part.text()))
		rest, parts[i] = rest[part.length():], Nil
	}
	return Borrow(joined)
}
