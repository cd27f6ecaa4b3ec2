package stdlib

import "github.com/sluice/sluice/internal/engine/lua"

var coroutineFunctions = []lua.Entry{
	lua.Func("create", func(s *lua.State) int { return s.Return(newCoroutine(s).Value()) }),
	lua.Func("resume", resume),
	lua.Func("running", running),
	lua.Func("status", func(s *lua.State) int { return s.Return(lua.String(coroutineArg(s).Status().String())) }),
	lua.Func("wrap", wrap),
	lua.Func("yield", lua.Yield),
}

func newCoroutine(s *lua.State) *lua.Coroutine {
	if f := s.Arg(1).Function(); f == nil || f.IsNative() {
		s.ArgError(1, "Lua function expected")
	}
	return s.NewCoroutine(s.Arg(1))
}

func coroutineArg(s *lua.State) *lua.Coroutine {
	c := s.Arg(1).Coroutine()
	if c == nil {
		s.ArgError(1, "coroutine expected")
	}
	return c
}

func resume(s *lua.State) int {
	_, ok := s.Resume(coroutineArg(s), s.Count()-1)
	s.SetArg(1, lua.Bool(ok))
	return s.Count()
}

func running(s *lua.State) int {
	if c := s.RunningCoroutine(); c != nil {
		return s.Return(c.Value())
	}
	return s.Return(lua.Nil)
}

func wrap(s *lua.State) int {
	c := newCoroutine(s)
	wrapper := s.NewClosure(func(s *lua.State) int {
		results, ok := s.Resume(c, s.Count())
		if !ok && s.Arg(1).IsText() {
			throwAt(s, 1, s.Arg(1))
		} else if !ok {
			s.Throw(s.Arg(1))
		}
		return results
	}, c.Value())
	return s.Return(wrapper.Value())
}
