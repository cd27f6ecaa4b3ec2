package lualib

import (
	"fmt"
	"math"
	"math/bits"

	lua "github.com/yuin/gopher-lua"
)

// checkBits reads a number modulo 2^32.
func checkBits(L *lua.LState, n int) uint32 {
	return uint32(int64(math.Mod(math.RoundToEven(checkNumber(L, n)), 1<<32)))
}

func bitLibrary(L *lua.LState) *lua.LTable {
	signed := func(L *lua.LState, x uint32) int { return result(L, lua.LNumber(int32(x))) }
	unary := func(apply func(uint32) uint32) lua.LGFunction {
		return func(L *lua.LState) int { return signed(L, apply(checkBits(L, 1))) }
	}
	shift := func(apply func(x uint32, by int) uint32) lua.LGFunction {
		return func(L *lua.LState) int { return signed(L, apply(checkBits(L, 1), int(checkBits(L, 2)&31))) }
	}
	fold := func(apply func(x, y uint32) uint32) lua.LGFunction {
		return func(L *lua.LState) int {
			x := checkBits(L, 1)
			for i := 2; i <= L.GetTop(); i++ {
				x = apply(x, checkBits(L, i))
			}
			return signed(L, x)
		}
	}
	return L.SetFuncs(L.NewTable(), map[string]lua.LGFunction{
		"tobit":   unary(func(x uint32) uint32 { return x }),
		"bnot":    unary(func(x uint32) uint32 { return ^x }),
		"bswap":   unary(bits.ReverseBytes32),
		"band":    fold(func(x, y uint32) uint32 { return x & y }),
		"bor":     fold(func(x, y uint32) uint32 { return x | y }),
		"bxor":    fold(func(x, y uint32) uint32 { return x ^ y }),
		"lshift":  shift(func(x uint32, by int) uint32 { return x << by }),
		"rshift":  shift(func(x uint32, by int) uint32 { return x >> by }),
		"arshift": shift(func(x uint32, by int) uint32 { return uint32(int32(x) >> by) }),
		"rol":     shift(bits.RotateLeft32),
		"ror":     shift(func(x uint32, by int) uint32 { return bits.RotateLeft32(x, -by) }),
		"tohex":   toHex,
	})
}

func toHex(L *lua.LState) int {
	digits, layout := 8, "%08x"
	if L.GetTop() > 1 {
		digits = int(int32(checkBits(L, 2)))
	}
	if digits < 0 {
		digits, layout = -digits, "%08X"
	}
	return result(L, lua.LString(fmt.Sprintf(layout, checkBits(L, 1))[8-min(digits, 8):]))
}
