package stdlib

import (
	"math"

	"github.com/sluice/sluice/internal/engine/lua"
)

// slowFunctionSteps is about what a logarithm costs.
const slowFunctionSteps = 64

func mathEntries(random func(*lua.State) *Random) []lua.Entry {
	const radiansPerDegree = float64(math.Pi) / 180
	// C gives the NaN of an impossible argument one sign or the other, which tostring shows.
	minusNaN, plusNaN := lua.InvalidResult, -lua.InvalidResult
	return []lua.Entry{
		lua.Func("abs", quick(math.Abs)),
		lua.Func("acos", slow(math.Acos, plusNaN)),
		lua.Func("asin", slow(math.Asin, plusNaN)),
		lua.Func("atan2", ofTwo(math.Atan2)),
		lua.Func("atan", slow(math.Atan, minusNaN)),
		lua.Func("ceil", quick(math.Ceil)),
		lua.Func("cosh", slow(math.Cosh, minusNaN)),
		lua.Func("cos", slow(math.Cos, minusNaN)),
		lua.Func("deg", quick(func(x float64) float64 { return x / radiansPerDegree })),
		lua.Func("exp", slow(lua.Exp, minusNaN)),
		lua.Func("floor", quick(math.Floor)),
		lua.Func("fmod", ofTwo(math.Mod)),
		lua.Func("frexp", splitExponent),
		lua.Func("ldexp", func(s *lua.State) int {
			exponent := s.Int32Arg(2)
			return s.Return(lua.Number(math.Ldexp(s.NumberArg(1), exponent)))
		}),
		lua.Func("log10", slow(lua.Log10, plusNaN)),
		lua.Func("log", slow(lua.Log, minusNaN)),
		lua.Func("max", extreme(func(x, best float64) bool { return x > best })),
		lua.Func("min", extreme(func(x, best float64) bool { return x < best })),
		lua.Func("modf", splitFraction),
		lua.Func("pow", func(s *lua.State) int {
			s.Spend(slowFunctionSteps)
			y := s.NumberArg(2)
			return s.Return(lua.Number(lua.Pow(s.NumberArg(1), y)))
		}),
		lua.Func("rad", quick(func(x float64) float64 { return x * radiansPerDegree })),
		lua.Func("random", func(s *lua.State) int { return drawRandom(s, random(s)) }),
		lua.Func("randomseed", func(s *lua.State) int {
			random(s).Seed(int32(s.Int32Arg(1)))
			return 0
		}),
		lua.Func("sinh", slow(math.Sinh, minusNaN)),
		lua.Func("sin", slow(math.Sin, minusNaN)),
		lua.Func("sqrt", slow(math.Sqrt, minusNaN)),
		lua.Func("tanh", slow(math.Tanh, minusNaN)),
		lua.Func("tan", slow(math.Tan, minusNaN)),
		{Name: "pi", Value: lua.Number(math.Pi)},
		{Name: "huge", Value: lua.Number(math.Inf(1))},
		lua.Func("mod", ofTwo(math.Mod)),
	}
}

func quick(function func(float64) float64) lua.Native {
	return func(s *lua.State) int { return s.Return(lua.Number(function(s.NumberArg(1)))) }
}

// slow returns a function whose result is invalid where there is none.
func slow(function func(float64) float64, invalid float64) lua.Native {
	return func(s *lua.State) int {
		s.Spend(slowFunctionSteps)
		x := s.NumberArg(1)
		result := function(x)
		if math.IsNaN(x) {
			result = x
		} else if math.IsNaN(result) {
			result = invalid
		}
		return s.Return(lua.Number(result))
	}
}

func ofTwo(function func(x, y float64) float64) lua.Native {
	return func(s *lua.State) int {
		s.Spend(slowFunctionSteps)
		// Of two bad arguments, C's message is about the second.
		y := s.NumberArg(2)
		x := s.NumberArg(1)
		result := function(x, y)
		switch {
		case math.IsNaN(x):
			result = x
		case math.IsNaN(y):
			result = y
		case math.IsNaN(result):
			result = lua.InvalidResult
		}
		return s.Return(lua.Number(result))
	}
}

func extreme(beats func(x, best float64) bool) lua.Native {
	return func(s *lua.State) int {
		best := s.NumberArg(1)
		for n := 2; n <= s.Count(); n++ {
			s.Spend(2)
			if x := s.NumberArg(n); beats(x, best) {
				best = x
			}
		}
		return s.Return(lua.Number(best))
	}
}

func splitExponent(s *lua.State) int {
	mantissa, exponent := math.Frexp(s.NumberArg(1))
	return s.ReturnAll(lua.Number(mantissa), lua.Int(exponent))
}

func splitFraction(s *lua.State) int {
	x := s.NumberArg(1)
	whole, fraction := math.Trunc(x), 0.0
	if !math.IsInf(x, 0) {
		fraction = x - whole
	}
	return s.ReturnAll(lua.Number(whole), lua.Number(math.Copysign(fraction, x)))
}
