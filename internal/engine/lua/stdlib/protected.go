package stdlib

import "github.com/sluice/sluice/internal/engine/lua"

func raise(s *lua.State) int {
	level := s.OptionalInt32Arg(2, 1)
	if s.Arg(1).IsText() && level > 0 {
		throwAt(s, level, s.Arg(1))
	}
	s.Throw(s.Arg(1))
	return 0
}

// throwAt raises a string or number with the position of a level of the calls.
func throwAt(s *lua.State, level int, message lua.Value) {
	text := s.NewBuffer()
	text.String(s.Where(level))
	text.Text(message)
	s.Throw(text.Value())
}

func assert(s *lua.State) int {
	if !s.AnyArg(1).IsTrue() {
		throwAt(s, 1, lua.String(UpToNUL(s, s.OptionalStringArg(2, "assertion failed!"))))
	}
	return s.Count()
}

// ProtectedCall is Lua's pcall. Its results are the State's arguments from 1 on.
func ProtectedCall(s *lua.State) int {
	s.AnyArg(1)
	s.Push(lua.Nil)
	for n := s.Count(); n > 1; n-- {
		s.Spend(1)
		s.SetArg(n, s.Arg(n-1))
	}
	s.SetArg(1, lua.Bool(s.Try(s.Count()-2, lua.AllResults, nil)))
	return s.Count()
}

func protectedCallWithHandler(s *lua.State) int {
	function, handler := s.Arg(1), s.AnyArg(2)
	s.SetCount(2)
	s.SetArg(1, handler)
	s.SetArg(2, function)
	ok := s.Try(0, lua.AllResults, func() { callHandler(s, handler) })
	s.SetArg(1, lua.Bool(ok))
	return s.Count()
}

// callHandler replaces the error on top of the stack. If the handler fails, it is given that error in turn.
func callHandler(s *lua.State, handler lua.Value) {
	const maxAttempts = 200
	for attempt := 0; attempt < maxAttempts && handler.Function() != nil; attempt++ {
		failure := s.Pop()
		s.Push(handler)
		s.Push(failure)
		if s.Try(1, 1, nil) {
			return
		}
	}
	s.Throw(lua.Nil)
}
