package hyperloglog

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/base/pace"
)

// MakeDense converts a sparse sketch, and reports whether it was one.
func (s *Sketch) MakeDense() (converted bool, err error) {
	if s.IsDense() {
		return false, nil
	}
	return true, s.becomeDense()
}

// Runs describes a sparse sketch in the notation of PFDEBUG DECODE.
func (s *Sketch) Runs() string {
	var words []string
	for at := headerBytes; at < len(s.text); {
		r, next := runAt(s.text, at)
		switch {
		case r.rank != 0:
			words = append(words, fmt.Sprintf("v:%d,%d", r.rank, r.length))
		case next-at == 1:
			words = append(words, fmt.Sprintf("z:%d", r.length))
		default:
			words = append(words, fmt.Sprintf("Z:%d", r.length))
		}
		at = next
	}
	return strings.Join(words, " ")
}

// SelfTest checks that the two forms of a sketch give the same counts, and that those are near the truth.
func SelfTest() error {
	const (
		elements    = 100_000
		sparseBytes = 3000
		// tolerance is six times the standard error.
		tolerance = 6 * 0.0081
	)
	sparse, dense := New(), New()
	_, err := dense.MakeDense()
	var pacer pace.Pacer
	for added, nextCheck := 1, 1; added <= elements && err == nil; added++ {
		element := strconv.AppendInt(nil, int64(added), 10)
		err = errors.Join(sparse.Add(element, sparseBytes), dense.Add(element, sparseBytes))
		if pacer.Steps(4); added < nextCheck {
			continue
		}
		nextCheck *= 10
		one, sparseErr := sparse.Count()
		other, denseErr := dense.Count()
		if one != other || math.Abs(float64(one)-float64(added)) > math.Ceil(tolerance*float64(added)) {
			return fmt.Errorf("%d elements were counted as %d and %d", added, one, other)
		}
		err = errors.Join(err, sparseErr, denseErr)
	}
	return err
}
