package lua

import "math"

// Go's Pow, Exp and Log are often off in the last bits, where C's are nearly always
// the closest float64. Programs see that through math.floor and ==, so this file
// computes them with twice the precision, and rounds once.

// wide is the number high + low, where low is below high's last bit.
type wide struct{ high, low float64 }

var (
	wideLn2    = wide{math.Ln2, 2.3190468138462996e-17}
	wideLog10E = wide{math.Log10E, 1.098319650216765e-17}
)

// InvalidResult is the NaN that C gives for an operation with no result, such as 0/0.
var InvalidResult = math.Copysign(quietNaN, -1)

func exactSum(a, b float64) wide {
	sum := a + b
	fromB := sum - a
	return wide{sum, (a - (sum - fromB)) + (b - fromB)}
}

func (a wide) plus(b wide) wide {
	sum := exactSum(a.high, b.high)
	return exactSum(sum.high, sum.low+a.low+b.low)
}

func (a wide) times(b wide) wide {
	product := float64(a.high * b.high)
	return exactSum(product, math.FMA(a.high, b.high, -product)+a.high*b.low+a.low*b.high)
}

// inverseFactorials are 1/1!, 1/2! and so on.
var inverseFactorials = func() (terms [9]wide) {
	factorial := 1.0
	for i := range terms {
		factorial *= float64(i + 1)
		inverse := 1 / factorial
		terms[i] = wide{inverse, math.FMA(-inverse, factorial, 1) / factorial}
	}
	return terms
}()

// expParts returns e^x as (1 + fraction) * 2^exponent. x must be below about 750 in size.
func expParts(x wide) (fraction wide, exponent int) {
	// The series is summed for a small part of x, and the result squared as often.
	const halvings = 6
	twos := math.Round(x.high / math.Ln2)
	rest := x.plus(wideLn2.times(wide{high: -twos}))
	rest = wide{rest.high / (1 << halvings), rest.low / (1 << halvings)}
	for i := len(inverseFactorials) - 1; i >= 0; i-- {
		fraction = fraction.plus(inverseFactorials[i]).times(rest)
	}
	for range halvings {
		fraction = fraction.times(fraction.plus(wide{high: 2}))
	}
	return fraction, int(twos)
}

func wideExp(x wide) float64 {
	fraction, exponent := expParts(x)
	return math.Ldexp(fraction.plus(wide{high: 1}).high, exponent)
}

// wideLog improves Go's logarithm by one step of Newton's method. x is positive and finite.
func wideLog(x float64) wide {
	mantissa, twos := math.Frexp(x)
	if mantissa < math.Sqrt2/2 {
		mantissa, twos = 2*mantissa, twos-1
	}
	guess := math.Log(mantissa)
	fraction, exponent := expParts(wide{high: -guess})
	scaled := math.Ldexp(mantissa, exponent)
	correction := fraction.times(wide{high: scaled}).plus(exactSum(scaled, -1))
	return wide{high: guess}.plus(correction).plus(wideLn2.times(wide{high: float64(twos)}))
}

// maxExpArgument is beyond where e^x is infinity or zero.
const maxExpArgument = 750

// Exp returns e^x.
func Exp(x float64) float64 {
	if math.Abs(x) < maxExpArgument {
		return wideExp(wide{high: x})
	}
	return math.Exp(x)
}

// Log returns the natural logarithm.
func Log(x float64) float64 {
	switch {
	case x < 0:
		return InvalidResult
	case x > 0 && x <= math.MaxFloat64:
		return wideLog(x).high
	}
	return math.Log(x)
}

// Log10 returns the decimal logarithm.
func Log10(x float64) float64 {
	if x > 0 && x <= math.MaxFloat64 {
		return wideLog(x).times(wideLog10E).high
	}
	return math.Log(x)
}

// Pow returns x^y.
func Pow(x, y float64) float64 {
	size, isWhole := math.Abs(x), y == math.Trunc(y)
	switch {
	case y == 2:
		return x * x
	case y == 0 || x == 1:
		return 1
	case math.IsNaN(x) && math.Abs(math.Mod(y, 2)) == 1:
		return math.Abs(x)
	case math.IsNaN(x) || math.IsNaN(y):
		return x + y
	case x == 0 || math.IsInf(x, 0) || math.IsInf(y, 0) || size == 2 && isWhole:
		return math.Pow(x, y)
	case x < 0 && !isWhole:
		return InvalidResult
	}
	result := positivePow(size, y)
	if x < 0 && math.Mod(y, 2) != 0 {
		return -result
	}
	return result
}

func positivePow(x, y float64) float64 {
	// Multiplying is quicker, and exact where the result lies halfway between two floats.
	if y == math.Trunc(y) && y > 0 && y <= 64 && x > 1e-4 && x < 1e4 {
		result, square := wide{high: 1}, wide{high: x}
		for bits := int(y); bits > 1; bits /= 2 {
			if bits%2 == 1 {
				result = result.times(square)
			}
			square = square.times(square)
		}
		return result.times(square).high
	}
	logarithm := wideLog(x)
	if estimate := logarithm.high * y; math.Abs(estimate) >= maxExpArgument {
		return math.Exp(estimate)
	}
	return wideExp(logarithm.times(wide{high: y}))
}
