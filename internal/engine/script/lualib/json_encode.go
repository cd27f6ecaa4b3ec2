package lualib

import (
	"math"

	"github.com/sluice/sluice/internal/engine/lua"
)

type jsonEncoder struct {
	*JSONSettings
	s   *lua.State
	out lua.Buffer
}

func encodeJSON(s *lua.State, settings *JSONSettings) int {
	needOneArg(s)
	e := jsonEncoder{settings, s, s.NewBuffer()}
	e.value(s.Arg(1), 1)
	return s.Return(e.out.Value())
}

func (e *jsonEncoder) refuse(v lua.Value, reason string) {
	e.s.Errorf("Cannot serialise %s: %s", v.Type(), reason)
}

func (e *jsonEncoder) value(v lua.Value, depth int) {
	e.s.Spend(8)
	switch {
	case v.IsString():
		e.text(v.Text())
	case v.IsNumber():
		e.number(v)
	case v.Table() != nil:
		if depth > min(e.encodeDepth, maxDepth) {
			e.s.Errorf("Cannot serialise, excessive nesting (%d)", depth)
		}
		if length := e.arrayLength(v.Table()); length > 0 {
			e.array(v.Table(), length, depth+1)
		} else {
			e.object(v.Table(), depth+1)
		}
	case v == lua.Bool(true):
		e.out.String("true")
	case v == lua.Bool(false):
		e.out.String("false")
	case v.IsNil() || v == lua.Null:
		e.out.String("null")
	default:
		e.refuse(v, "type not supported")
	}
}

func (e *jsonEncoder) number(v lua.Value) {
	f := v.Float()
	if math.IsNaN(f) || math.IsInf(f, 0) {
		switch {
		case e.encodeInvalid == off:
			e.refuse(v, "must not be NaN or Inf")
		case e.encodeInvalid == asNull:
			e.out.String("null")
			return
		case math.IsNaN(f):
			f = math.Abs(f)
		}
	}
	e.out.Number(f, e.precision)
}

// text passes bytes above ASCII through, whether they are valid UTF-8 or not.
func (e *jsonEncoder) text(text string) {
	const hexDigits = "0123456789abcdef"
	e.out.Byte('"')
	for text != "" {
		plain, limit := 0, min(len(text), lua.PieceBytes/4)
		for plain < limit && escapeLetters[text[plain]] == 0 {
			plain++
		}
		e.s.Spend(4 + plain/2)
		e.out.String(text[:plain])
		if plain < limit {
			c := text[plain]
			plain++
			if escapeLetters[c] == 'u' {
				e.out.Bytes([]byte{'\\', 'u', '0', '0', hexDigits[c/16], hexDigits[c%16]})
			} else {
				e.out.Bytes([]byte{'\\', escapeLetters[c]})
			}
		}
		text = text[plain:]
	}
	e.out.Byte('"')
}

// arrayLength returns the last index of a table that is to be an array, and otherwise 0 or less.
func (e *jsonEncoder) arrayLength(t *lua.Table) int {
	last, items := 0, 0
	for key := range e.s.Entries(t) {
		index := key.Float()
		if !key.IsNumber() || index < 1 || index != math.Floor(index) {
			return 0
		}
		if index > math.MaxInt32 {
			// Redis's count overflows here, which makes a table of timestamps an object.
			last = math.MinInt32
		} else {
			last = max(last, int(index))
		}
		items++
	}
	if e.sparseRatio > 0 && last > items*e.sparseRatio && last > e.sparseSafe {
		if e.sparseToObject == off {
			e.refuse(t.Value(), "excessively sparse array")
		}
		return 0
	}
	return last
}

func (e *jsonEncoder) array(t *lua.Table, length, depth int) {
	separator := byte('[')
	for i := 1; i <= length; i++ {
		e.out.Byte(separator)
		e.value(t.Item(i), depth)
		separator = ','
	}
	e.out.Byte(']')
}

func (e *jsonEncoder) object(t *lua.Table, depth int) {
	e.out.Byte('{')
	start := e.out.Len()
	for key, value := range e.s.Entries(t) {
		if e.out.Len() > start {
			e.out.Byte(',')
		}
		switch {
		case key.IsString():
			e.text(key.Text())
		case key.IsNumber():
			e.out.Byte('"')
			e.number(key)
			e.out.Byte('"')
		default:
			e.refuse(key, "table key must be a number or string")
		}
		e.out.Byte(':')
		e.value(value, depth)
	}
	e.out.Byte('}')
}
