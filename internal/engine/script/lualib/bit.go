package lualib

import (
	"math"
	"math/bits"

	"github.com/sluice/sluice/internal/engine/lua"
)

var bitFunctions = []lua.Entry{
	lua.Func("tobit", func(s *lua.State) int { return returnBits(s, bitsArg(s, 1)) }),
	lua.Func("bnot", func(s *lua.State) int { return returnBits(s, ^bitsArg(s, 1)) }),
	lua.Func("band", combining(func(a, b uint32) uint32 { return a & b })),
	lua.Func("bor", combining(func(a, b uint32) uint32 { return a | b })),
	lua.Func("bxor", combining(func(a, b uint32) uint32 { return a ^ b })),
	lua.Func("lshift", shifting(func(x uint32, by int) uint32 { return x << by })),
	lua.Func("rshift", shifting(func(x uint32, by int) uint32 { return x >> by })),
	lua.Func("arshift", shifting(func(x uint32, by int) uint32 { return uint32(int32(x) >> by) })),
	lua.Func("rol", shifting(bits.RotateLeft32)),
	lua.Func("ror", shifting(func(x uint32, by int) uint32 { return bits.RotateLeft32(x, -by) })),
	lua.Func("bswap", func(s *lua.State) int { return returnBits(s, bits.ReverseBytes32(bitsArg(s, 1))) }),
	lua.Func("tohex", toHex),
}

// bitsArg rounds a number to a whole one, modulo 2^32. Adding a number whose last bit
// is worth 1 leaves the result in the low bits of the sum.
func bitsArg(s *lua.State, n int) uint32 {
	return uint32(math.Float64bits(s.NumberArg(n) + (1<<52 + 1<<51)))
}

func returnBits(s *lua.State, x uint32) int { return s.Return(lua.Int(int(int32(x)))) }

func combining(combine func(a, b uint32) uint32) lua.Native {
	return func(s *lua.State) int {
		result := bitsArg(s, 1)
		for n := s.Count(); n > 1; n-- {
			s.Spend(2)
			result = combine(result, bitsArg(s, n))
		}
		return returnBits(s, result)
	}
}

func shifting(shift func(x uint32, by int) uint32) lua.Native {
	return func(s *lua.State) int { return returnBits(s, shift(bitsArg(s, 1), int(bitsArg(s, 2)%32))) }
}

func toHex(s *lua.State) int {
	x, count, alphabet := bitsArg(s, 1), 8, "0123456789abcdef"
	if s.Count() > 1 {
		count = int(int32(bitsArg(s, 2)))
	}
	if count < 0 {
		count, alphabet = -count, "0123456789ABCDEF"
	}
	digits := s.Allocate(min(count, 8))
	for i := len(digits) - 1; i >= 0; i-- {
		digits[i], x = alphabet[x%16], x/16
	}
	return s.Return(lua.Borrow(digits))
}
