package command

import (
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// Span is the elements of a list, sorted set or stream from position From up to,
// but not including, To. Reverse says that they are taken last first.
type Span struct {
	From, To int
	Reverse  bool
}

// IndexSpan resolves the inclusive indexes of a command like LRANGE, which count
// from the end if they are negative.
func IndexSpan(first, last int64, length int) Span {
	if first < 0 {
		first = max(0, first+int64(length))
	}
	if last < 0 {
		last += int64(length)
	}
	if last = min(last, int64(length)-1); first > last {
		return Span{}
	}
	return Span{From: int(first), To: int(last) + 1}
}

// Len returns the number of elements.
func (s Span) Len() int { return s.To - s.From }

// First returns the n elements that are taken first, or all if there are fewer.
func (s Span) First(n int64) Span {
	if kept := int(min(n, int64(s.Len()))); s.Reverse {
		s.From = s.To - kept
	} else {
		s.To = s.From + kept
	}
	return s
}

// Skip returns what First leaves.
func (s Span) Skip(n int64) Span {
	if skipped := s.First(n); s.Reverse {
		s.To = skipped.From
	} else {
		s.From = skipped.To
	}
	return s
}

// IsSmallReply reports whether so many elements and bytes may be written while
// their keys are held.
func IsSmallReply(elements, sizeBytes int) bool {
	return elements <= directElements && sizeBytes <= DirectBytes
}

// StreamSpan is Call.Stream for a span. It measures the span rather than going by
// the average element and, if write captures nothing, allocates nothing for a
// small reply.
func (c *Call) StreamSpan(v *value.Value, span Span, write func(*resp.Writer, value.Value, Span) error) {
	usage := v.Usage()
	if span.Len() <= 1 && !usage.Coarse ||
		span.Len() <= directElements && (usage.Bytes <= DirectBytes || v.RangeBytes(span.From, span.To) <= DirectBytes) {
		_ = write(c.Out, *v, span) // only a deferred reply can fail
		return
	}
	c.StreamOwned(v.Clone(), func(w *resp.Writer, v value.Value) error { return write(w, v, span) })
}

// Revise changes the value of a key that exists, in so many steps. If they are
// many, change works on a clone that then takes the value's place, so that no
// snapshot waits for it. Values of the key that were borrowed earlier are invalid
// afterwards.
func (c *Call) Revise(key []byte, steps int, change func(v *value.Value)) {
	if steps <= shortSteps {
		change(c.Tx.Edit(key))
		return
	}
	c.Tx.Long()
	current := c.Tx.Peek(key)
	revised := current.Value.Clone()
	change(&revised)
	c.Tx.Put(key, revised, keyspace.KeepExpiry)
}

// CopySteps returns the steps, as Work counts them, of copying so many elements
// and bytes.
func CopySteps(elements, sizeBytes int) int {
	return max(elements, sizeBytes/(DirectBytes/shortSteps))
}
