package lualib

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

const (
	// maxPackDepth is where cmsgpack writes nil for a table, which ends cycles.
	maxPackDepth   = 16
	maxUnpackDepth = 1000
)

func (s *State) msgpackLibrary(L *lua.LState) *lua.LTable {
	return L.SetFuncs(L.NewTable(), map[string]lua.LGFunction{
		"pack": func(L *lua.LState) int {
			if L.GetTop() == 0 {
				L.ArgError(0, "MessagePack pack needs input.")
			}
			var out []byte
			for i := 1; i <= L.GetTop(); i++ {
				out = s.pack(L, out, L.Get(i), 0)
			}
			return result(L, lua.LString(out))
		},
		"unpack": func(L *lua.LState) int {
			values, _ := s.unpack(L, 0, math.MaxInt)
			return result(L, values...)
		},
		"unpack_one":   func(L *lua.LState) int { return s.unpackSome(L, L.OptInt(2, 0), 1) },
		"unpack_limit": func(L *lua.LState) int { return s.unpackSome(L, L.OptInt(3, 0), L.CheckInt(2)) },
	})
}

func appendBigEndian(out []byte, n uint64, size int) []byte {
	for shift := 8 * (size - 1); shift >= 0; shift -= 8 {
		out = append(out, byte(n>>shift))
	}
	return out
}

// appendSized writes n in the narrowest form that fits. The forms have consecutive
// tags from tag on, and sizes that double from size on.
func appendSized(out []byte, tag byte, size int, n uint64, fits func(bits int) bool) []byte {
	for ; size < 8 && !fits(8*size); size *= 2 {
		tag++
	}
	return appendBigEndian(append(out, tag), n, size)
}

func appendCount(out []byte, n int, shortTag byte, shortLimit int, tag byte, size int) []byte {
	if n < shortLimit {
		return append(out, shortTag|byte(n))
	}
	return appendSized(out, tag, size, uint64(n), func(bits int) bool { return n < 1<<bits })
}

func packNumber(out []byte, f float64) []byte {
	n := int64(f)
	switch isInteger := math.Abs(f) < math.MaxInt64 && float64(n) == f; {
	case isInteger && n >= 0:
		return appendCount(out, int(n), 0, 128, 0xcc, 1)
	case isInteger && n >= -32:
		return append(out, byte(n))
	case isInteger:
		return appendSized(out, 0xd0, 1, uint64(n), func(bits int) bool { return n >= -1<<(bits-1) })
	case float64(float32(f)) == f:
		return appendBigEndian(append(out, 0xca), uint64(math.Float32bits(float32(f))), 4)
	}
	return appendBigEndian(append(out, 0xcb), math.Float64bits(f), 8)
}

func (s *State) pack(L *lua.LState, out []byte, value lua.LValue, depth int) []byte {
	s.Charge(L, 16)
	switch value := value.(type) {
	case lua.LString:
		s.Charge(L, len(value))
		return append(appendCount(out, len(value), 0xa0, 32, 0xd9, 1), value...)
	case lua.LNumber:
		return packNumber(out, float64(value))
	case lua.LBool:
		if value {
			return append(out, 0xc3)
		}
		return append(out, 0xc2)
	case *lua.LTable:
		if depth == maxPackDepth {
			break
		}
		greatest, count, isArray := arrayLength(value)
		if isArray && greatest == count {
			out = appendCount(out, count, 0x90, 16, 0xdc, 2)
			for i := 1; i <= count; i++ {
				out = s.pack(L, out, value.RawGet(lua.LNumber(i)), depth+1)
			}
			return out
		}
		out = appendCount(out, count, 0x80, 16, 0xde, 2)
		for key, element := value.Next(lua.LNil); key != lua.LNil; key, element = value.Next(key) {
			out = s.pack(L, s.pack(L, out, key, depth+1), element, depth+1)
		}
		return out
	}
	return append(out, 0xc0)
}

func (s *State) unpackSome(L *lua.LState, offset, limit int) int {
	values, next := s.unpack(L, offset, limit)
	return result(L, lua.LNumber(next)) + result(L, values...)
}

// unpack also returns the offset after the values, or -1 at the end.
func (s *State) unpack(L *lua.LState, offset, limit int) (values []lua.LValue, next int) {
	source := checkText(L, 1)
	if offset < 0 || limit < 0 || offset > len(source) {
		L.RaiseError("Invalid request to unpack with offset of %d and limit of %d.", offset, limit)
	}
	u := &unpacker{State: s, L: L, rest: source[offset:]}
	for u.rest != "" && len(values) < limit {
		values = append(values, u.value(0))
	}
	if u.rest == "" {
		return values, -1
	}
	return values, len(source) - len(u.rest)
}

type unpacker struct {
	*State
	L    *lua.LState
	rest string
}

func (u *unpacker) take(n uint64) (taken string) {
	if n > uint64(len(u.rest)) {
		u.L.RaiseError("Missing bytes in input.")
	}
	taken, u.rest = u.rest[:n], u.rest[n:]
	return taken
}

func (u *unpacker) number(size uint64) (n uint64) {
	for _, b := range []byte(u.take(size)) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (u *unpacker) value(depth int) lua.LValue {
	u.Charge(u.L, 64)
	switch tag := u.number(1); {
	case tag < 0x80 || tag >= 0xe0:
		return lua.LNumber(int8(tag))
	case tag < 0xa0:
		return u.table(tag&15, tag < 0x90, depth)
	case tag < 0xc0:
		return lua.LString(u.take(tag & 31))
	case tag == 0xc0:
		return lua.LNil
	case tag == 0xc2 || tag == 0xc3:
		return lua.LBool(tag == 0xc3)
	case tag == 0xca:
		return lua.LNumber(math.Float32frombits(uint32(u.number(4))))
	case tag == 0xcb:
		return lua.LNumber(math.Float64frombits(u.number(8)))
	case tag >= 0xcc && tag <= 0xcf:
		return lua.LNumber(u.number(1 << (tag - 0xcc)))
	case tag >= 0xd0 && tag <= 0xd3:
		size := uint64(1) << (tag - 0xd0)
		return lua.LNumber(int64(u.number(size)<<(64-8*size)) >> (64 - 8*size))
	case tag >= 0xd9 && tag <= 0xdb:
		return lua.LString(u.take(u.number(1 << (tag - 0xd9))))
	case tag >= 0xdc:
		return u.table(u.number(2<<(tag&1)), tag >= 0xde, depth)
	}
	u.L.RaiseError("Bad data format in input.")
	return nil
}

func (u *unpacker) table(count uint64, isMap bool, depth int) *lua.LTable {
	if depth > maxUnpackDepth {
		u.L.RaiseError("Bad data format in input.")
	}
	table := u.L.CreateTable(0, 0)
	for i := range count {
		var key lua.LValue = lua.LNumber(i + 1)
		if isMap {
			key = u.value(depth + 1)
		}
		u.L.RawSet(table, key, u.value(depth+1))
	}
	return table
}
