package piece

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// Properties are what a key has beside its name and value.
type Properties struct {
	ExpiresAt int64
	Access    keyspace.Access
}

// Cutter cuts values into pieces. It paces itself, so its caller must hold no
// slot lock. It belongs to one goroutine.
type Cutter struct {
	// LimitBytes is the size from which a piece takes no further item.
	LimitBytes int
	// Emit receives each piece, which is valid only during the call, and the share
	// of the value that has been cut by then: exactly 1 for the last piece.
	Emit func(piece []byte, share float64) error

	kind       value.Kind
	itemFlags  byte // the flags of all pieces of the value
	open       []byte
	header     int // the length of the open piece without items
	previous   int // where the latest item starts
	cut, total int // in elements
	err        error
	pacer      pace.Pacer
}

// Cut emits a value as one or more pieces, and returns Emit's first error.
func (c *Cutter) Cut(v *value.Value, properties Properties) error {
	c.kind, c.cut, c.total, c.err = v.Kind(), 0, v.Len(), nil
	if c.itemFlags = 0; v.NextFieldExpiry() != 0 {
		c.itemFlags = flagFieldExpiry
	}
	c.begin(flagFirst, properties)
	switch c.kind {
	case value.KindString:
		c.cutText(v.Text())
	case value.KindList:
		for element := range v.List().All() {
			if !c.addElement(element) {
				break
			}
		}
	case value.KindSet:
		for member := range v.Set().All() {
			if !c.addElement(member) {
				break
			}
		}
	case value.KindZSet:
		for member, score := range v.ZSet().All() {
			if !c.addElement(member) {
				break
			}
			c.open = binary.LittleEndian.AppendUint64(c.open, math.Float64bits(score))
		}
	case value.KindHash:
		for field, data := range v.Hash().All() {
			if !c.addElement(field) {
				break
			}
			if c.open = appendString(c.open, data); c.itemFlags != 0 {
				c.open = appendNumbers(c.open, v.Hash().Expiry(field))
			}
		}
	case value.KindStream:
		c.cutStream(v.Stream())
	default:
		panic(fmt.Sprintf("piece: cutting a value of kind %d", c.kind))
	}
	if c.err != nil {
		return c.err
	}
	c.pacer.Element(len(c.open) - c.previous)
	return c.Emit(c.open, 1)
}

func (c *Cutter) begin(flags byte, p Properties) {
	c.open = append(c.open[:0], formatVersion, byte(c.kind), 0)
	if p.ExpiresAt != keyspace.NoExpiry {
		flags, c.open = flags|flagExpiry, binary.AppendUvarint(c.open, uint64(p.ExpiresAt))
	}
	if p.Access.IdleSeconds > 0 {
		flags, c.open = flags|flagIdle, binary.AppendUvarint(c.open, uint64(p.Access.IdleSeconds))
	}
	if p.Access.HasFrequency {
		flags, c.open = flags|flagFrequency, append(c.open, p.Access.Frequency)
	}
	if flags&flagElements != 0 {
		c.open = appendNumbers(c.open, int64(c.total))
	}
	c.open[2], c.header, c.previous = flags|c.itemFlags, len(c.open), len(c.open)
}

// nextItem makes room for an item of so many elements, and reports whether to go on.
func (c *Cutter) nextItem(elements int) bool {
	c.pacer.Element(len(c.open) - c.previous)
	if len(c.open) >= c.LimitBytes && len(c.open) > c.header && c.err == nil {
		c.err = c.Emit(c.open, float64(c.cut)/float64(c.total+1))
		c.begin(flagElements, Properties{})
	}
	c.cut, c.previous = c.cut+elements, len(c.open)
	return c.err == nil
}

func (c *Cutter) addElement(element []byte) bool {
	if !c.nextItem(1) {
		return false
	}
	c.open = appendString(c.open, element)
	return true
}

func (c *Cutter) cutText(text *value.Text) {
	if whole, short := text.Short(); short {
		c.open = append(c.open, whole...)
		return
	}
	for page := range text.Pieces(0, text.Len()) {
		if !c.nextItem(len(page)) {
			return
		}
		c.open = append(c.open, page...)
	}
}
