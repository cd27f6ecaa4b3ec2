package lualib

import (
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxIntegerBytes = 32
	nativeAlignment = 8
)

// field is one item of a struct format.
type field struct {
	letter    byte
	size      int
	alignment int
	bigEndian bool
}

// padding returns the bytes to skip before a field at offset.
func (f field) padding(offset int) int {
	boundary := min(f.size, f.alignment)
	if f.letter == 'c' || boundary == 0 {
		return 0
	}
	return (boundary - offset&(boundary-1)) & (boundary - 1)
}

func (f field) signed() bool { return f.letter >= 'a' }

// fields reads the format in argument 1.
func fields(L *lua.LState) iter.Seq[field] {
	sizes := map[byte]int{'b': 1, 'B': 1, 'h': 2, 'H': 2, 'l': 8, 'L': 8, 'T': 8, 'f': 4, 'd': 8, 'x': 1, 's': 0, 'c': 1, 'i': 4, 'I': 4, '!': nativeAlignment}
	return func(yield func(field) bool) {
		f := field{alignment: 1}
		for rest := checkText(L, 1); rest != ""; {
			var known bool
			f.letter, rest = rest[0], rest[1:]
			f.size, known = sizes[f.letter]
			if after := strings.TrimLeft(rest, "0123456789"); len(after) < len(rest) && strings.IndexByte("ciI!", f.letter) >= 0 {
				size, err := strconv.ParseInt(rest[:len(rest)-len(after)], 10, 32)
				if err != nil || f.letter != 'c' && size > maxIntegerBytes {
					L.RaiseError("integral size is larger than limit of %d", maxIntegerBytes)
				}
				f.size, rest = int(size), after
			}
			switch {
			case f.letter == '<' || f.letter == '>':
				f.bigEndian = f.letter == '>'
			case f.letter == '!':
				if f.alignment = f.size; f.size == 0 || f.size&(f.size-1) != 0 {
					L.RaiseError("alignment %d is not a power of 2", f.size)
				}
			case f.letter == ' ':
			case !known:
				L.ArgError(1, "invalid format option '"+string(f.letter)+"'")
			case !yield(f):
				return
			}
		}
	}
}

func (s *State) structLibrary(L *lua.LState) *lua.LTable {
	return L.SetFuncs(L.NewTable(), map[string]lua.LGFunction{"pack": s.packStruct, "unpack": unpackStruct, "size": structSize})
}

func (s *State) packStruct(L *lua.LState) int {
	var out []byte
	arg := 1
	for f := range fields(L) {
		if out = append(out, make([]byte, f.padding(len(out)))...); f.letter == 'x' {
			out = append(out, 0)
			continue
		}
		arg++
		if f.letter != 'c' && f.letter != 's' {
			out = append(out, packStructNumber(f, checkNumber(L, arg))...)
			continue
		}
		piece := checkText(L, arg)
		s.Charge(L, len(piece))
		switch {
		case f.letter == 's':
			piece += "\x00"
		case len(piece) < f.size:
			L.ArgError(arg, "string too short")
		case f.size > 0:
			piece = piece[:f.size]
		}
		out = append(out, piece...)
	}
	return result(L, lua.LString(out))
}

func packStructNumber(f field, number float64) []byte {
	bits := uint64(int64(number))
	switch {
	case f.letter == 'f':
		bits = uint64(math.Float32bits(float32(number)))
	case f.letter == 'd':
		bits = math.Float64bits(number)
	case number >= math.MaxInt64:
		bits = uint64(number)
	}
	packed := appendBigEndian(nil, bits, f.size)
	if !f.bigEndian {
		slices.Reverse(packed)
	}
	return packed
}

func unpackStruct(L *lua.LState) int {
	source, at := checkText(L, 2), L.OptInt(3, 1)-1
	if at < 0 {
		L.ArgError(3, "offset must be 1 or greater")
	}
	var values []lua.LValue
	for f := range fields(L) {
		at += f.padding(at)
		if f.letter == 'c' && f.size == 0 {
			f.size, values = previousSize(L, values)
		}
		if at > len(source) || f.size < 0 || f.size > len(source)-at {
			L.ArgError(2, "data string too short")
		}
		switch piece := source[at : at+f.size]; f.letter {
		case 'x':
		case 'c':
			values = append(values, lua.LString(piece))
		case 's':
			piece, _, ended := strings.Cut(source[at:], "\x00")
			if !ended {
				L.RaiseError("unfinished string in data")
			}
			values, f.size = append(values, lua.LString(piece)), len(piece)+1
		default:
			values = append(values, lua.LNumber(unpackStructNumber(f, []byte(piece))))
		}
		at += f.size
	}
	return result(L, append(values, lua.LNumber(at+1))...)
}

// previousSize takes the length of a "c0" field off the values before it.
func previousSize(L *lua.LState, values []lua.LValue) (int, []lua.LValue) {
	last := len(values) - 1
	if last < 0 || values[last].Type() != lua.LTNumber {
		L.RaiseError("format 'c0' needs a previous size")
	}
	return int(values[last].(lua.LNumber)), values[:last]
}

func unpackStructNumber(f field, packed []byte) float64 {
	if !f.bigEndian {
		slices.Reverse(packed)
	}
	var bits uint64
	for _, b := range packed {
		bits = bits<<8 | uint64(b)
	}
	switch unused := max(0, 64-8*f.size); {
	case f.letter == 'f':
		return float64(math.Float32frombits(uint32(bits)))
	case f.letter == 'd':
		return math.Float64frombits(bits)
	case f.signed():
		return float64(int64(bits<<unused) >> unused)
	}
	return float64(bits)
}

func structSize(L *lua.LState) int {
	size := 0
	for f := range fields(L) {
		if f.letter == 's' || f.letter == 'c' && f.size == 0 {
			L.ArgError(1, "the format has no fixed size")
		}
		size += f.padding(size) + f.size
	}
	return result(L, lua.LNumber(size))
}
