package lua

import (
	"math"
	"unsafe"
)

// Type is one of Lua's eight types.
type Type uint8

// The types.
const (
	TypeNil Type = iota
	TypeBoolean
	TypeNumber
	TypeString
	TypeTable
	TypeFunction
	TypeUserdata
	TypeThread
)

var typeNames = [...]string{"nil", "boolean", "number", "string", "table", "function", "userdata", "thread"}

// String returns the name that Lua gives the type.
func (t Type) String() string { return typeNames[t] }

// Value is a Lua value. The zero Value is nil. Go's == says whether two values are
// the same in memory, which is stricter than [State.RawEqual].
//
// It takes two words, and neither a number nor a string needs an object of its own.
// This file has all the package's uses of unsafe.
//
//	            pointer        bits
//	nil         nil            0
//	number      numberMark     the float64
//	string      its bytes      length, hash and type
//	the others  the object     the type
type Value struct {
	pointer unsafe.Pointer
	bits    uint64
}

// The layout of bits, for all values but numbers.
const (
	typeMask = 1<<3 - 1
	// hashedFlag says that a string carries its hash, which is computed only for keys.
	hashedFlag  = 1 << 3
	hashShift   = 4
	lengthShift = 32

	maxStringBytes = 1<<32 - 1
)

// The addresses of the marks stand in for the objects that these values do not have.
var numberMark, falseMark, trueMark, emptyMark, nullMark byte

// Nil is Lua's nil.
var Nil Value

// Null is a userdata that stands for nothing but, unlike nil, can be stored in a table.
var Null = Value{unsafe.Pointer(&nullMark), uint64(TypeUserdata)}

// Bool returns true or false.
func Bool(b bool) Value {
	if b {
		return Value{unsafe.Pointer(&trueMark), uint64(TypeBoolean)}
	}
	return Value{unsafe.Pointer(&falseMark), uint64(TypeBoolean)}
}

// Number returns a number.
func Number(f float64) Value { return Value{unsafe.Pointer(&numberMark), math.Float64bits(f)} }

// Int returns a whole number.
func Int(n int) Value { return Number(float64(n)) }

// String returns a string that shares text's memory, and is not charged to a run. It is
// for literals and short messages; [State.NewString] is for everything else.
func String(text string) Value {
	if text == "" {
		return Value{unsafe.Pointer(&emptyMark), uint64(TypeString)}
	}
	return Value{unsafe.Pointer(unsafe.StringData(text)), uint64(len(text))<<lengthShift | uint64(TypeString)}
}

// Borrow is [String] for bytes, which must not change while the value is in use.
func Borrow(data []byte) Value { return String(unsafe.String(unsafe.SliceData(data), len(data))) }

// Value returns the table as a value.
func (t *Table) Value() Value { return Value{unsafe.Pointer(t), uint64(TypeTable)} }

// Value returns the function as a value.
func (f *Function) Value() Value { return Value{unsafe.Pointer(f), uint64(TypeFunction)} }

// Value returns the coroutine as a value.
func (c *Coroutine) Value() Value { return Value{unsafe.Pointer(c), uint64(TypeThread)} }

// Type returns the value's type.
func (v Value) Type() Type {
	if v.IsNumber() {
		return TypeNumber
	}
	return Type(v.bits & typeMask)
}

// IsNil reports whether the value is nil.
func (v Value) IsNil() bool { return v.pointer == nil }

// IsTrue reports whether the value is neither nil nor false.
func (v Value) IsTrue() bool { return v.pointer != nil && v.pointer != unsafe.Pointer(&falseMark) }

// IsNumber reports whether the value is a number.
func (v Value) IsNumber() bool { return v.pointer == unsafe.Pointer(&numberMark) }

// IsString reports whether the value is a string.
func (v Value) IsString() bool { return v.bits&typeMask == uint64(TypeString) && !v.IsNumber() }

// IsText reports whether the value is a string or a number, which Lua takes for one.
func (v Value) IsText() bool { return v.bits&typeMask == uint64(TypeString) || v.IsNumber() }

func (v Value) isObject(t Type) bool { return v.bits == uint64(t) && !v.IsNumber() }

// Float returns a value that is known to be a number.
func (v Value) Float() float64 { return math.Float64frombits(v.bits) }

// Text returns a string's contents, or "" for another type. It is valid for the run.
func (v Value) Text() string {
	if !v.IsString() {
		return ""
	}
	return v.text()
}

func (v Value) text() string { return unsafe.String((*byte)(v.pointer), v.length()) }

func (v Value) length() int { return int(v.bits >> lengthShift) }

// Bytes is Text as a slice, which must not be changed.
func (v Value) Bytes() []byte { return bytesOf(v.Text()) }

func bytesOf(text string) []byte { return unsafe.Slice(unsafe.StringData(text), len(text)) }

// Table returns the table, or nil for another type.
func (v Value) Table() *Table {
	if !v.isObject(TypeTable) {
		return nil
	}
	return v.table()
}

func (v Value) table() *Table { return (*Table)(v.pointer) }

// Function returns the function, or nil for another type.
func (v Value) Function() *Function {
	if !v.isObject(TypeFunction) {
		return nil
	}
	return (*Function)(v.pointer)
}

// Coroutine returns the coroutine, or nil for another type.
func (v Value) Coroutine() *Coroutine {
	if !v.isObject(TypeThread) {
		return nil
	}
	return (*Coroutine)(v.pointer)
}

// Address tells objects apart. It is 0 for Null.
func (v Value) Address() uintptr {
	if v == Null {
		return 0
	}
	return uintptr(v.pointer)
}
