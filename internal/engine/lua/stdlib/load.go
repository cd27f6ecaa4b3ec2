package stdlib

import "github.com/sluice/sluice/internal/engine/lua"

func loadString(s *lua.State) int {
	source := s.StringArg(1)
	return compile(s, source, s.OptionalStringArg(2, source))
}

func load(s *lua.State) int {
	name := s.OptionalStringArg(2, "=(load)")
	reader := s.FunctionArg(1)
	s.Push(readPieces.Value())
	s.Push(reader)
	if !s.Try(1, 1, nil) {
		return s.ReturnAll(lua.Nil, s.Arg(s.Count()))
	}
	return compile(s, s.Arg(s.Count()).Text(), name)
}

// readPieces calls its argument until that gives nil or an empty string, and joins the results.
var readPieces = lua.NewNative(func(s *lua.State) int {
	source := s.NewBuffer()
	for source.Len() <= lua.MaxSourceBytes {
		piece := s.CallWith(s.Arg(1))
		if piece.IsNil() || piece.IsString() && piece.Text() == "" {
			break
		}
		if !piece.IsText() {
			s.Throw(s.NewString(s.Where(2) + "reader function must return a string"))
		}
		source.Text(piece)
	}
	return s.Return(source.Value())
})

func compile(s *lua.State, source, name string) int {
	chunk, err := s.Compile(source, name)
	if err != nil {
		return s.ReturnAll(lua.Nil, s.NewString(err.Error()))
	}
	s.PushChunk(chunk)
	return 1
}
