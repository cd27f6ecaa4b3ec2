package stdlib

import "github.com/sluice/sluice/internal/engine/lua"

var stringFunctions = []lua.Entry{
	lua.Func("byte", byteValues),
	lua.Func("char", fromByteValues),
	lua.Func("dump", func(s *lua.State) int {
		s.FunctionArg(1)
		s.Errorf("unable to dump given function")
		return 0
	}),
	lua.Func("find", find),
	lua.Func("format", format),
	lua.Func("gfind", matchAll),
	lua.Func("gmatch", matchAll),
	lua.Func("gsub", substitute),
	lua.Func("len", func(s *lua.State) int { return s.Return(lua.Int(len(s.StringArg(1)))) }),
	lua.Func("lower", func(s *lua.State) int { return mapBytes(s, func(text string, i int) byte { return toLower(text[i]) }) }),
	lua.Func("match", match),
	lua.Func("rep", repeat),
	lua.Func("reverse", func(s *lua.State) int {
		return mapBytes(s, func(text string, i int) byte { return text[len(text)-1-i] })
	}),
	lua.Func("sub", substring),
	lua.Func("upper", func(s *lua.State) int { return mapBytes(s, func(text string, i int) byte { return toUpper(text[i]) }) }),
}

// absolute turns a position that counts from the end into one that counts from 1, or 0
// if it is before the start.
func absolute(position, length int) int {
	if position < 0 {
		return max(0, position+length+1)
	}
	return position
}

// slice returns the bytes from first to last, as far as the text has them.
func slice(text string, first, last int) string {
	first, last = max(1, first), min(last, len(text))
	if first > last {
		return ""
	}
	return text[first-1 : last]
}

func substring(s *lua.State) int {
	text := s.StringArg(1)
	first := absolute(s.IntArg(2), len(text))
	return s.Return(s.NewString(slice(text, first, absolute(s.OptionalIntArg(3, -1), len(text)))))
}

func byteValues(s *lua.State) int {
	text := s.StringArg(1)
	first := absolute(s.OptionalIntArg(2, 1), len(text))
	text = slice(text, first, absolute(s.OptionalIntArg(3, first), len(text)))
	if len(text) > lua.MaxResults {
		s.Errorf("stack overflow (string slice too long)")
	}
	s.Reserve(len(text))
	for i := range len(text) {
		s.Spend(1)
		s.Push(lua.Int(int(text[i])))
	}
	return len(text)
}

func fromByteValues(s *lua.State) int {
	text := s.Allocate(s.Count())
	for i := range text {
		s.Spend(2)
		code := s.Int32Arg(i + 1)
		if code < 0 || code > 255 {
			s.ArgError(i+1, "invalid value")
		}
		text[i] = byte(code)
	}
	return s.Return(lua.Borrow(text))
}

// mapBytes returns a string as long as the first argument.
func mapBytes(s *lua.State, byteAt func(text string, i int) byte) int {
	text := s.StringArg(1)
	result := s.Allocate(len(text))
	for i := range result {
		s.Spend(1)
		result[i] = byteAt(text, i)
	}
	return s.Return(lua.Borrow(result))
}

func repeat(s *lua.State) int {
	text := s.StringArg(1)
	// A count that does not fit a C int is taken at its word, and so meets the memory limit.
	const maxBytes = 1 << 50
	count := min(max(0, s.IntArg(2)), maxBytes/max(1, len(text)))
	result := s.Allocate(count * len(text))
	if len(result) > 0 {
		s.Copy(result, s.Arg(1).Bytes())
	}
	for filled := len(text); filled < len(result); filled *= 2 {
		s.Copy(result[filled:], result[:min(filled, len(result)-filled)])
	}
	return s.Return(lua.Borrow(result))
}
