package slots

import (
	"fmt"
	"strconv"
	"strings"
)

// Range is the slots from First to Last, both included.
type Range struct {
	First, Last Slot
}

// Len returns the number of slots in the range.
func (r Range) Len() int { return int(r.Last) - int(r.First) + 1 }

// String returns "first-last", or one number for a single slot.
func (r Range) String() string {
	if r.First == r.Last {
		return strconv.Itoa(int(r.First))
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}

func parseRange(text string) (Range, error) {
	firstText, lastText, isSpan := strings.Cut(text, "-")
	if !isSpan {
		lastText = firstText
	}
	first, err := Parse(firstText)
	if err != nil {
		return Range{}, err
	}
	last, err := Parse(lastText)
	if err != nil {
		return Range{}, err
	}
	if first > last {
		return Range{}, fmt.Errorf("%d comes after %d", first, last)
	}
	return Range{first, last}, nil
}
