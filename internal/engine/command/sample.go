package command

import "math"

// Sample is the arguments of a command like HRANDFIELD.
type Sample struct {
	Count int
	// Repeats is set by a negative count, which lets an element come more than once.
	Repeats bool
	// WithData asks for each element's value or score too.
	WithData bool
}

// SampleCount parses the count at argument 2. It may be followed by withWord,
// unless that is empty.
func (c *Call) SampleCount(withWord string) (Sample, bool) {
	if withWord == "" && len(c.Args) > 3 {
		c.Out.Error(ErrSyntax)
		return Sample{}, false
	}
	count, ok := c.IntIn(2, -math.MaxInt64, math.MaxInt64, "")
	sample := Sample{Count: int(max(count, -count)), Repeats: count < 0, WithData: len(c.Args) == 4}
	switch {
	case !ok:
	case len(c.Args) > 4 || sample.WithData && !c.Is(3, withWord):
		c.Out.Error(ErrSyntax)
	case sample.WithData && sample.Count > math.MaxInt64/2:
		c.Out.Error("ERR value is out of range")
	default:
		return sample, true
	}
	return sample, false
}

// Size returns how many elements the sample has, out of a collection of length.
func (s Sample) Size(length int) int {
	if s.Repeats && length > 0 {
		return s.Count
	}
	return min(s.Count, length)
}
