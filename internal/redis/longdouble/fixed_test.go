package longdouble

import (
	"math/rand/v2"
	"testing"
)

// An exponent sends a number through math/big, which is the reference.
func TestFixedAgreesWithBig(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	digits := func() string {
		alphabet := []string{"0123456789", "09", "0", "9", "05", "0001"}[random.IntN(6)]
		text := make([]byte, random.IntN(maxFixedDigits+2))
		for i := range text {
			text[i] = alphabet[random.IntN(len(alphabet))]
		}
		return string(text)
	}
	// The dyadic fractions make ties, in the mantissa and in the printed places.
	special := []string{"0.000003814697265625", "0.000011444091796875", "576460752303423488.03125", "576460752303423488.09375", "0.5", "0"}
	number := func() string {
		sign := []string{"", "-", "+"}[random.IntN(3)]
		if random.IntN(8) == 0 {
			return sign + special[random.IntN(len(special))]
		}
		return sign + digits() + "." + digits()
	}
	for range 30_000 {
		texts := [...]string{number(), number(), number()}
		var sum, wantedSum Number
		for _, text := range texts {
			n, ok := Parse([]byte(text))
			wanted, wantedOK := Parse([]byte(text + "e0"))
			sum, _ = Add(sum, n)
			wantedSum, _ = Add(wantedSum, wanted)
			if ok != wantedOK || sum.toBig().Cmp(wantedSum.toBig()) != 0 || string(sum.AppendText(nil)) != string(wantedSum.AppendText(nil)) {
				t.Fatalf("%q, at %s: %s, want %s", texts, text, sum.AppendText(nil), wantedSum.AppendText(nil))
			}
		}
	}
}
