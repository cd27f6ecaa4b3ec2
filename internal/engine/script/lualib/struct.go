package lualib

import (
	"fmt"
	"math"
	"strings"

	"github.com/sluice/sluice/internal/engine/lua"
	"github.com/sluice/sluice/internal/engine/lua/stdlib"
)

const (
	maxIntegerBytes = 32
	nativeAlignment = 8
)

var structFunctions = []lua.Entry{
	lua.Func("pack", packStruct),
	lua.Func("unpack", unpackStruct),
	lua.Func("size", structSize),
}

var fixedSizes = [256]int{'b': 1, 'B': 1, 'x': 1, 'h': 2, 'H': 2, 'f': 4, 'l': 8, 'L': 8, 'T': 8, 'd': 8}

// layout reads a format of the struct library, one field at a time.
type layout struct {
	s           *lua.State
	format      string
	isBigEndian bool
	alignment   int
	// skipsUnknownLetters is for struct.size, which takes them for empty fields.
	skipsUnknownLetters bool

	// option and sizeBytes are the current field's. The size is 0 for "s" and "c0".
	option    byte
	sizeBytes int
}

func newLayout(s *lua.State) layout {
	return layout{s: s, format: stdlib.UpToNUL(s, s.StringArg(1)), alignment: 1}
}

// next moves to the next field, and reports whether there is one.
func (l *layout) next() bool {
	for l.format != "" {
		l.s.Spend(8)
		l.option, l.format = l.format[0], l.format[1:]
		switch l.sizeBytes = fixedSizes[l.option]; l.option {
		case ' ':
		case '<', '>':
			l.isBigEndian = l.option == '>'
		case '!':
			if l.alignment = l.number(nativeAlignment); l.alignment == 0 || l.alignment&(l.alignment-1) != 0 {
				l.s.Errorf("alignment %d is not a power of 2", l.alignment)
			}
		case 'c':
			l.sizeBytes = l.number(1)
			return true
		case 'i', 'I':
			if l.sizeBytes = l.number(4); l.sizeBytes > maxIntegerBytes {
				l.s.Errorf("integral size %d is larger than limit of %d", l.sizeBytes, maxIntegerBytes)
			}
			return true
		default:
			isSkipped := l.skipsUnknownLetters && isAlphanumeric(l.option)
			if l.sizeBytes == 0 && l.option != 's' && !isSkipped {
				l.s.ArgError(1, fmt.Sprintf("invalid format option '%s'", []byte{l.option}))
			}
			return true
		}
	}
	return false
}

func isAlphanumeric(c byte) bool {
	return c >= '0' && c <= '9' || c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z'
}

func (l *layout) number(otherwise int) int {
	n, digits := 0, 0
	for ; digits < len(l.format) && l.format[digits] >= '0' && l.format[digits] <= '9'; digits++ {
		l.s.Spend(1)
		if n = 10*n + int(l.format[digits]-'0'); n > math.MaxInt32 {
			l.s.Errorf("integral size overflow")
		}
	}
	if l.format = l.format[digits:]; digits == 0 {
		return otherwise
	}
	return n
}

// padding returns how many bytes align the field, if it would otherwise start at offset.
func (l *layout) padding(offset int) int {
	if l.sizeBytes == 0 || l.option == 'c' {
		return 0
	}
	unit := min(l.sizeBytes, l.alignment)
	return (unit - offset&(unit-1)) & (unit - 1)
}

// shift returns where the field's ith byte is in its value.
func (l *layout) shift(i int) int {
	if l.isBigEndian {
		i = l.sizeBytes - 1 - i
	}
	return 8 * i
}

func packStruct(s *lua.State) int {
	l := newLayout(s)
	s.Push(lua.Nil) // Redis reports the first missing value as nil
	out, arg := s.NewBuffer(), 2
	for l.next() {
		for range l.padding(out.Len()) {
			out.Byte(0)
		}
		switch l.option {
		case 'x':
			out.Byte(0)
			continue
		case 'c', 's':
			l.packText(out, arg)
		default:
			bits := l.bitsOf(s.NumberArg(arg))
			for i := range l.sizeBytes {
				out.Byte(byte(bits >> l.shift(i)))
			}
		}
		arg++
	}
	return s.Return(out.Value())
}

func (l *layout) bitsOf(number float64) uint64 {
	switch l.option {
	case 'f':
		return uint64(math.Float32bits(float32(number)))
	case 'd':
		return math.Float64bits(number)
	}
	return stdlib.TruncateUnsigned(number)
}

func (l *layout) packText(out lua.Buffer, arg int) {
	text := l.s.StringArg(arg)
	if len(text) < l.sizeBytes {
		l.s.ArgError(arg+1, "string too short") // Redis names the argument after it
	}
	if l.sizeBytes > 0 {
		text = text[:l.sizeBytes]
	}
	out.String(text)
	if l.option == 's' {
		out.Byte(0)
	}
}

func unpackStruct(s *lua.State) int {
	l, data := newLayout(s), s.StringArg(2)
	offset := s.OptionalIntArg(3, 1) - 1
	if offset == -1 {
		s.ArgError(3, "offset must be 1 or greater")
	}
	l.needData(data, offset)
	const argCount = 3
	s.SetCount(argCount)
	for l.next() {
		offset += l.padding(offset)
		l.needData(data, offset)
		switch l.option {
		case 'x':
		case 'c':
			if l.sizeBytes == 0 {
				size, ok := s.ToNumber(s.Pop())
				if !ok || s.Count() < argCount {
					s.Errorf("format 'c0' needs a previous size")
				}
				l.sizeBytes = int(stdlib.TruncateUnsigned(size))
				l.needData(data, offset)
			}
			s.Push(s.NewString(data[offset : offset+l.sizeBytes]))
		case 's':
			length := s.Find(data[offset:], "\x00")
			if length < 0 {
				s.Errorf("unfinished string in data")
			}
			s.Push(s.NewString(data[offset : offset+length]))
			l.sizeBytes = length + 1
		default:
			s.Push(lua.Number(l.numberIn(data[offset:])))
		}
		offset += l.sizeBytes
	}
	s.Push(lua.Int(offset + 1))
	return s.Count() - argCount
}

func (l *layout) needData(data string, offset int) {
	if offset < 0 || l.sizeBytes < 0 || offset > len(data)-l.sizeBytes {
		l.s.ArgError(2, "data string too short")
	}
}

func (l *layout) numberIn(data string) float64 {
	var bits uint64
	for i := range l.sizeBytes {
		bits |= uint64(data[i]) << l.shift(i)
	}
	switch {
	case l.option == 'f':
		return float64(math.Float32frombits(uint32(bits)))
	case l.option == 'd':
		return math.Float64frombits(bits)
	case strings.IndexByte("BHLTI", l.option) >= 0:
		return float64(bits)
	}
	spareBits := max(0, 64-8*l.sizeBytes)
	return float64(int64(bits<<spareBits) >> spareBits)
}

func structSize(s *lua.State) int {
	l, offset := newLayout(s), 0
	l.skipsUnknownLetters = true
	for l.next() {
		if l.option == 's' {
			s.ArgError(1, "option 's' has no fixed size")
		} else if l.option == 'c' && l.sizeBytes == 0 {
			s.ArgError(1, "option 'c0' has no fixed size")
		}
		offset += l.padding(offset) + l.sizeBytes
	}
	return s.Return(lua.Int(offset))
}
