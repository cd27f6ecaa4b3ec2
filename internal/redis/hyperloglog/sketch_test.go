package hyperloglog

import (
	"bytes"
	"math"
	"strconv"
	"testing"
)

// The differential test compares the bytes with Redis's, up to some thousands of elements.
func TestEstimateIsWithinFourStandardErrors(t *testing.T) {
	s := New()
	for added, next := 1, 1; added <= 300_000; added++ {
		if err := s.Add(strconv.AppendInt(nil, int64(added), 10), 3000); err != nil {
			t.Fatal(err)
		}
		if added == next {
			next *= 3
			if count, err := s.Count(); err != nil || math.Abs(float64(count)/float64(added)-1) > 4*0.0081 {
				t.Errorf("%d elements count as %d, %v", added, count, err)
			}
		}
	}
}

// Any string can be handed to PFADD.
func FuzzSparseRuns(f *testing.F) {
	for _, runs := range []string{"\x7f\xff", "", "\x7f", "\x7f\xff\x00", "\x7f\xfb\xff", "\x83\x83\x7f\xf7", "\x7f\xfe\x40"} {
		f.Add([]byte(runs), []byte("element"))
	}
	f.Fuzz(func(t *testing.T, runs, element []byte) {
		text := append(bytes.Clone(emptyText[:headerBytes]), runs...)
		original := bytes.Clone(text)
		s, _ := Borrow(text)
		var want, got Registers
		corrupt := want.Include(&s)
		err := s.Add(element, 20)
		if !bytes.Equal(text, original) {
			t.Fatal("Add changed the borrowed bytes")
		}
		if corrupt != nil {
			return
		}
		index, rank := place(element)
		want[index] = max(want[index], rank)
		if err != nil || got.Include(&s) != nil || got != want {
			t.Fatalf("Add made %x of %x, with error %v", s.Bytes(), text, err)
		}
	})
}
