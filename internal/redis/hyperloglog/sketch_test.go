package hyperloglog

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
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

// Redis raises the registers one by one, and the sparse form depends on that order.
func TestMergeGivesTheBytesOfRaisingEachRegister(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 200 {
		// Few ranks in few registers make neighbours that join.
		span, sparseBytes := 10+random.IntN(3000), 100+random.IntN(3000)
		merged, want := New(), New()
		var union Registers
		for range random.IntN(span) {
			index, rank := random.IntN(span), uint8(1+random.IntN(2))
			err := errors.Join(merged.raise(index, rank, sparseBytes, &runPlace{at: headerBytes}), want.raise(index, rank, sparseBytes, &runPlace{at: headerBytes}))
			if err != nil {
				t.Fatal(err)
			}
			union[random.IntN(span)] = uint8(1 + random.IntN(2))
		}
		err := merged.Merge(&union, false, sparseBytes)
		for index, rank := range union[:span] {
			if rank != 0 {
				err = errors.Join(err, want.raise(index, rank, sparseBytes, &runPlace{at: headerBytes}))
			}
		}
		want.ForgetCount()
		if err != nil || !bytes.Equal(merged.Bytes(), want.Bytes()) {
			t.Fatalf("round %d: the sketches differ; %v", round, err)
		}
	}
}
