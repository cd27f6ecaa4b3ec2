package longdouble

import (
	"bytes"
	"math/big"
	"math/bits"
	"strconv"
)

const (
	// maxFixedDigits on either side of the point keep a sum within the whole word, and the
	// least number's mantissa and rounding bits within the fraction.
	maxFixedDigits = 18
	fractionBits   = 128
	// placesScale is 10^decimalPlaces.
	placesScale = 1e17
)

// fixed holds a long double of everyday size exactly, and spares it the allocations of math/big.
type fixed struct {
	// words is the magnitude times 2^fractionBits, lowest first. The last is the whole part.
	words    [3]uint64
	negative bool
}

// parseFixed reads digits with an optional point, if there are few enough.
func parseFixed(text []byte) (f fixed, ok bool) {
	wholeText, fractionText, _ := bytes.Cut(text, []byte("."))
	whole, _, wholeOK := parseDigits(wholeText)
	rest, scale, fractionOK := parseDigits(fractionText)
	if !wholeOK || !fractionOK || len(wholeText)+len(fractionText) == 0 {
		return f, false
	}
	f.words[2] = whole
	f.words[1], rest = bits.Div64(rest, 0, scale)
	f.words[0], rest = bits.Div64(rest, 0, scale)
	f.words[0] |= min(rest, 1) // so that an inexact quotient is never taken for a tie
	return f.rounded(), true
}

// parseDigits also returns ten to the power of their count.
func parseDigits(text []byte) (n, scale uint64, ok bool) {
	if len(text) > maxFixedDigits {
		return 0, 0, false
	}
	scale = 1
	for _, digit := range text {
		if digit-'0' > 9 {
			return 0, 0, false
		}
		n, scale = 10*n+uint64(digit-'0'), 10*scale
	}
	return n, scale, true
}

// rounded keeps the highest mantissaBits, and rounds a tie to even.
func (f fixed) rounded() fixed {
	top := 2
	for top > 0 && f.words[top] == 0 {
		top--
	}
	if top == 0 {
		return f
	}
	// The mantissa's last bit has this place in the word below the top one; 64 is past its end.
	place := bits.Len64(f.words[top])
	low, lowest := f.words[top-1], uint64(0)
	if top == 2 {
		lowest, f.words[0] = f.words[0], 0
	}
	mantissa := f.words[top]<<(64-place) | low>>place
	if roundsUp(mantissa, low<<(64-place), lowest) {
		var carry uint64
		low, carry = bits.Add64(low|(1<<place-1), 1, 0)
		if f.words[top], carry = bits.Add64(f.words[top], 0, carry); carry != 0 {
			f.words[top+1] = 1
		}
	}
	f.words[top-1] = low >> place << place
	return f
}

// roundsUp reports whether kept, followed by a binary fraction of two words, rounds to kept+1.
func roundsUp(kept, high, low uint64) bool {
	const half = 1 << 63
	return high > half || high == half && (low != 0 || kept%2 == 1)
}

// mayAdd reports whether the whole word has room for any other such number.
func (f fixed) mayAdd() bool { return f.words[2] < 1<<62 }

func (f fixed) add(other fixed) fixed {
	sum, carry := fixed{negative: f.negative}, uint64(0)
	for i := range sum.words {
		if f.negative == other.negative {
			sum.words[i], carry = bits.Add64(f.words[i], other.words[i], carry)
		} else {
			sum.words[i], carry = bits.Sub64(f.words[i], other.words[i], carry)
		}
	}
	if carry != 0 { // only a subtraction of the greater from the lesser leaves one
		return other.add(f)
	}
	return sum.rounded()
}

// appendPlaces appends the number with all of its decimalPlaces.
func (f fixed) appendPlaces(dst []byte) []byte {
	lowCarry, restLow := bits.Mul64(f.words[0], placesScale)
	places, restHigh := bits.Mul64(f.words[1], placesScale)
	restHigh, carry := bits.Add64(restHigh, lowCarry, 0)
	if places += carry; roundsUp(places, restHigh, restLow) {
		places++
	}
	if f.negative {
		dst = append(dst, '-')
	}
	dst = strconv.AppendUint(dst, f.words[2]+places/placesScale, 10)
	// A leading 1 keeps the places' zeros, and then gives way to the point.
	point := len(dst)
	dst = strconv.AppendUint(dst, placesScale+places%placesScale, 10)
	dst[point] = '.'
	return dst
}

func (f fixed) toBig() *big.Float {
	scaled := new(big.Int)
	for i := len(f.words) - 1; i >= 0; i-- {
		scaled.Lsh(scaled, 64).Or(scaled, new(big.Int).SetUint64(f.words[i]))
	}
	if f.negative {
		scaled.Neg(scaled)
	}
	exact := new(big.Float).SetInt(scaled)
	return exact.SetMantExp(exact, -fractionBits)
}
