package digest

import (
	"math"
	"testing"
)

// The transcripts compare whole digests with Redis 7.0, which prints these otherwise.
func TestScoresReadAsInRedis72(t *testing.T) {
	for score, want := range map[float64]string{
		0: "0", 0.1: "0.1", -12: "-12", 1e7: "10000000", 1e8: "1e+8", -25e10: "-2.5e+11", 100000001: "100000001",
		1 << 60: "1152921504606847000", 1e30: "1e+30", math.Inf(-1): "-inf",
	} {
		if got := string(scoreText(score)); got != want {
			t.Errorf("%v reads %s, want %s", score, got, want)
		}
	}
}
