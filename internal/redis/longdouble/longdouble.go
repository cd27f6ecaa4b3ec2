// Package longdouble does the arithmetic of INCRBYFLOAT as Redis does on x86-64:
// with a 64-bit mantissa, printed to 17 decimal places. That is why 0.1 plus 0.2
// reads 0.3. The results are the same on every platform.
package longdouble

import (
	"bytes"
	"math/big"
	"regexp"
	"strconv"
)

// MaxTextBytes is the length of the longest number that Parse accepts.
const MaxTextBytes = 5<<10 - 1

const (
	mantissaBits = 64
	// A finite number is below 2^maxExponent, and one below 2^minExponent is zero.
	maxExponent = 16384
	minExponent = -16446
	// exponentLimit is out of range in either base, whatever digits precede it.
	exponentLimit = 50_000
	// A number below 2^invisibleExponent prints as zero.
	invisibleExponent = -64
	decimalPlaces     = 17
)

// Number is a long double other than NaN. The zero Number is 0.
type Number struct {
	small fixed
	// big, unless nil, is the value instead.
	big *big.Float
}

func (n Number) toBig() *big.Float {
	if n.big == nil {
		return n.small.toBig()
	}
	return n.big
}

var (
	decimalForm  = regexp.MustCompile(`^([0-9]*)\.?([0-9]*)(?:[eE]([-+]?[0-9]+))?$`)
	hexForm      = regexp.MustCompile(`^0[xX]([[:xdigit:]]*)\.?([[:xdigit:]]*)(?:[pP]([-+]?[0-9]+))?$`)
	infinityForm = regexp.MustCompile(`^[iI][nN][fF]([iI][nN][iI][tT][yY])?$`)
)

// Parse reads a number as C's strtold does, and refuses what Redis refuses: NaN,
// spaces, and overflow or underflow to zero.
func Parse(text []byte) (n Number, ok bool) {
	if len(text) == 0 || len(text) > MaxTextBytes {
		return n, false
	}
	negative := text[0] == '-'
	if negative || text[0] == '+' {
		text = text[1:]
	}
	if n.small, ok = parseFixed(text); ok {
		n.small.negative = negative
		return n, true
	}
	n.big = new(big.Float)
	if parts := decimalForm.FindSubmatch(text); parts != nil {
		ok = n.setDigits(parts[1], parts[2], parts[3], 10)
	} else if parts := hexForm.FindSubmatch(text); parts != nil {
		ok = n.setDigits(parts[1], parts[2], parts[3], 16)
	} else if ok = infinityForm.Match(text); ok {
		n.big.SetInf(false)
	}
	if negative {
		n.big.Neg(n.big)
	}
	return n, ok
}

// setDigits rounds once, from the exact value.
func (n *Number) setDigits(whole, fraction, exponentText []byte, base int) bool {
	digits, ok := new(big.Int).SetString(string(whole)+string(fraction), base)
	if !ok || digits.Sign() == 0 {
		return ok
	}
	// Atoi gives 0 for no exponent, and saturates for a huge one.
	exponent, _ := strconv.Atoi(string(exponentText))
	if exponent < -exponentLimit || exponent > exponentLimit {
		return false
	}
	exact := new(big.Float).SetInt(digits)
	n.big.SetPrec(mantissaBits)
	switch {
	case base == 16:
		n.big.Set(exact.SetMantExp(exact, exponent-4*len(fraction)))
	case exponent >= len(fraction):
		n.big.Mul(exact, powerOfTen(exponent-len(fraction)))
	default:
		n.big.Quo(exact, powerOfTen(len(fraction)-exponent))
	}
	magnitude := n.big.MantExp(nil)
	return magnitude > minExponent && magnitude <= maxExponent
}

func powerOfTen(exponent int) *big.Float {
	return new(big.Float).SetInt(new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(exponent)), nil))
}

// IsInf reports whether n is infinite.
func (n Number) IsInf() bool { return n.big != nil && n.big.IsInf() }

// Add returns the sum, and whether it is finite.
func Add(a, b Number) (sum Number, finite bool) {
	if a.IsInf() || b.IsInf() {
		return sum, false
	}
	if a.big == nil && b.big == nil && a.small.mayAdd() && b.small.mayAdd() {
		return Number{small: a.small.add(b.small)}, true
	}
	sum.big = new(big.Float).SetPrec(mantissaBits).Add(a.toBig(), b.toBig())
	return sum, sum.big.MantExp(nil) <= maxExponent
}

// AppendText appends a finite number with no exponent and no trailing zeros.
func (n Number) AppendText(dst []byte) []byte {
	start := len(dst)
	switch {
	case n.big == nil:
		dst = n.small.appendPlaces(dst)
	case n.big.MantExp(nil) < invisibleExponent:
		return append(dst, '0')
	default:
		dst = n.big.Append(dst, 'f', decimalPlaces)
	}
	dst = bytes.TrimSuffix(bytes.TrimRight(dst, "0"), []byte("."))
	if string(dst[start:]) == "-0" {
		return append(dst[:start], '0')
	}
	return dst
}
