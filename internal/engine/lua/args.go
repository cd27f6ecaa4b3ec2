package lua

import "fmt"

// This file has the checks that a function written in Go makes of its arguments.

// ArgError raises an error about the running function's nth argument.
func (s *State) ArgError(n int, problem string) {
	called := s.calledAs()
	if called.origin == fromMethod {
		if n--; n == 0 {
			s.Errorf("calling '%s' on bad self", called.name)
		}
	}
	s.Errorf("bad argument #%d to '%s' (%s)", n, called.name, problem)
}

// ArgTypeError raises the error for an argument that is not of the expected type.
func (s *State) ArgTypeError(n int, expected Type) {
	got := s.Arg(n).Type().String()
	if n > s.Count() {
		got = "no value"
	}
	s.ArgError(n, fmt.Sprintf("%s expected, got %s", expected, got))
}

// AnyArg returns an argument that may be nil, but not missing.
func (s *State) AnyArg(n int) Value {
	if n > s.Count() {
		s.ArgError(n, "value expected")
	}
	return s.Arg(n)
}

// TableArg returns an argument that must be a table.
func (s *State) TableArg(n int) *Table {
	t := s.Arg(n).Table()
	if t == nil {
		s.ArgTypeError(n, TypeTable)
	}
	return t
}

// FunctionArg returns an argument that must be a function.
func (s *State) FunctionArg(n int) Value {
	if s.Arg(n).Function() == nil {
		s.ArgTypeError(n, TypeFunction)
	}
	return s.Arg(n)
}

// NumberArg returns an argument that must be a number, or a string that spells one.
func (s *State) NumberArg(n int) float64 {
	f, ok := s.ToNumber(s.Arg(n))
	if !ok {
		s.ArgTypeError(n, TypeNumber)
	}
	return f
}

// IntArg is NumberArg without the fraction.
func (s *State) IntArg(n int) int { return int(Truncate(s.NumberArg(n))) }

// OptionalIntArg is IntArg for an argument that may be nil.
func (s *State) OptionalIntArg(n, otherwise int) int {
	if s.Arg(n).IsNil() {
		return otherwise
	}
	return s.IntArg(n)
}

// Int32Arg is IntArg for where Lua uses a C int, which keeps only the low 32 bits.
func (s *State) Int32Arg(n int) int { return int(int32(s.IntArg(n))) }

// OptionalInt32Arg is Int32Arg for an argument that may be nil.
func (s *State) OptionalInt32Arg(n, otherwise int) int {
	return int(int32(s.OptionalIntArg(n, otherwise)))
}

// StringArg returns an argument that must be a string or a number. A number is replaced
// by its text.
func (s *State) StringArg(n int) string {
	v := s.Arg(n)
	if v.IsString() {
		return v.text()
	}
	v, ok := s.ToText(v)
	if !ok {
		s.ArgTypeError(n, TypeString)
	}
	s.SetArg(n, v)
	return v.text()
}

// OptionalStringArg is StringArg for an argument that may be nil.
func (s *State) OptionalStringArg(n int, otherwise string) string {
	if s.Arg(n).IsNil() {
		return otherwise
	}
	return s.StringArg(n)
}
