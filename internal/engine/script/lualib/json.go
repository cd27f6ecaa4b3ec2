package lualib

import (
	"fmt"
	"math"
	"slices"

	"github.com/sluice/sluice/internal/engine/lua"
	"github.com/sluice/sluice/internal/engine/lua/stdlib"
)

// JSONSettings are those of one instance of cjson.
type JSONSettings struct {
	// An array is excessively sparse if its last index is above sparseSafe, and more than
	// sparseRatio times its number of items.
	sparseToObject           choice
	sparseRatio, sparseSafe  int
	encodeDepth, decodeDepth int
	precision                int
	// keepBuffer has no effect on any result.
	keepBuffer                   choice
	encodeInvalid, decodeInvalid choice
}

// DefaultJSONSettings is what cjson starts with.
var DefaultJSONSettings = JSONSettings{
	sparseRatio: 2, sparseSafe: 10, encodeDepth: 1000, decodeDepth: 1000, precision: lua.NumberPrecision,
	keepBuffer: on, decodeInvalid: on,
}

type choice int

const (
	off choice = iota
	on
	asNull
)

var choiceNames = []string{"off", "on", "null"}

func jsonEntries(settings func(*lua.State) *JSONSettings) []lua.Entry {
	function := func(name string, run func(*lua.State, *JSONSettings) int) lua.Entry {
		return lua.Func(name, func(s *lua.State) int { return run(s, settings(s)) })
	}
	setting := func(name string, argCount int, run func(*lua.State, *JSONSettings)) lua.Entry {
		return function(name, func(s *lua.State, j *JSONSettings) int {
			if s.Count() > argCount {
				s.ArgError(argCount+1, "found too many arguments")
			}
			s.SetCount(argCount)
			run(s, j)
			return argCount
		})
	}
	return []lua.Entry{
		function("encode", encodeJSON),
		function("decode", decodeJSON),
		setting("encode_sparse_array", 3, func(s *lua.State, j *JSONSettings) {
			setChoice(s, &j.sparseToObject, on)
			setInteger(s, 2, &j.sparseRatio, 0, math.MaxInt32)
			setInteger(s, 3, &j.sparseSafe, 0, math.MaxInt32)
		}),
		setting("encode_max_depth", 1, func(s *lua.State, j *JSONSettings) { setInteger(s, 1, &j.encodeDepth, 1, math.MaxInt32) }),
		setting("decode_max_depth", 1, func(s *lua.State, j *JSONSettings) { setInteger(s, 1, &j.decodeDepth, 1, math.MaxInt32) }),
		setting("encode_number_precision", 1, func(s *lua.State, j *JSONSettings) { setInteger(s, 1, &j.precision, 1, lua.NumberPrecision) }),
		setting("encode_keep_buffer", 1, func(s *lua.State, j *JSONSettings) { setChoice(s, &j.keepBuffer, on) }),
		setting("encode_invalid_numbers", 1, func(s *lua.State, j *JSONSettings) { setChoice(s, &j.encodeInvalid, asNull) }),
		setting("decode_invalid_numbers", 1, func(s *lua.State, j *JSONSettings) { setChoice(s, &j.decodeInvalid, on) }),
		lua.Func("new", newJSON),
		{Name: "null", Value: lua.Null},
		{Name: "_NAME", Value: lua.String("cjson")},
		{Name: "_VERSION", Value: lua.String("2.1.0")},
	}
}

// newJSON returns an instance with settings of its own.
func newJSON(s *lua.State) int {
	const functionBytes = 128
	own, library := DefaultJSONSettings, s.NewTable(0, 0)
	for _, entry := range jsonEntries(func(*lua.State) *JSONSettings { return &own }) {
		s.Spend(64)
		s.Charge(functionBytes)
		s.RawSet(library, lua.String(entry.Name), entry.Value)
	}
	return s.Return(library.Value())
}

// setInteger takes a setting from an argument unless that is nil, and pushes its value.
func setInteger(s *lua.State, arg int, setting *int, least, greatest int) {
	value := s.OptionalInt32Arg(arg, *setting)
	if value < least || value > greatest {
		s.ArgError(1, fmt.Sprintf("expected integer between %d and %d", least, greatest))
	}
	*setting = value
	s.Push(lua.Int(value))
}

// setChoice is setInteger for a boolean, or the name of a choice up to last, in the first argument.
func setChoice(s *lua.State, setting *choice, last choice) {
	switch s.Arg(1) {
	case lua.Nil:
	case lua.Bool(false):
		*setting = off
	case lua.Bool(true):
		*setting = on
	default:
		name := stdlib.UpToNUL(s, s.StringArg(1))
		named := slices.Index(choiceNames[:last+1], name)
		if named < 0 {
			s.ArgError(1, fmt.Sprintf("invalid option '%.256s'", name))
		}
		*setting = choice(named)
	}
	if *setting == asNull {
		s.Push(lua.String(choiceNames[asNull]))
	} else {
		s.Push(lua.Bool(*setting == on))
	}
}

func needOneArg(s *lua.State) {
	if s.Count() != 1 {
		s.ArgError(1, "expected 1 argument")
	}
}

// jsonEscapes pairs the bytes that have a short escape with its letter.
const jsonEscapes = "\"\"\\\\//\bb\ff\nn\rr\tt"

// escapeLetters has a letter for each byte that must be escaped, and escapedBytes the
// byte for each short escape's letter.
var escapeLetters, escapedBytes = func() (letters, bytes [256]byte) {
	for c := range ' ' {
		letters[c] = 'u'
	}
	letters[0x7f] = 'u'
	for i := 0; i < len(jsonEscapes); i += 2 {
		letters[jsonEscapes[i]], bytes[jsonEscapes[i+1]] = jsonEscapes[i+1], jsonEscapes[i]
	}
	return letters, bytes
}()
