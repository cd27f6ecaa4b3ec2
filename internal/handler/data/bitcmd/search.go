package bitcmd

import (
	"encoding/binary"
	"iter"
	"math/bits"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

const (
	// bytesPerElement sizes a search in the terms of Call.Stream, so that one of
	// more than 64 KB runs on a frozen clone.
	bytesPerElement = 64
	// bytesPerStep is about a microsecond of searching. A search under a lock stays
	// below the steps at which a pacer yields.
	bytesPerStep = 2 << 10
)

// bitRange is the bits from start up to end.
type bitRange struct{ start, end int64 }

// parseUnit returns the bits in the unit that argument i names, if it is there.
func parseUnit(c *command.Call, i int) (unitBits int64, ok bool) {
	switch {
	case i >= len(c.Args) || c.Is(i, "byte"):
		return 8, true
	case c.Is(i, "bit"):
		return 1, true
	}
	c.Out.Error(command.ErrSyntax)
	return 0, false
}

func rangeIn(v *value.Value, first, last, unitBits int64) bitRange {
	start, end := command.TextSpan(first, last, int64(v.Len())*8/unitBits)
	return bitRange{start * unitBits, end * unitBits}
}

// search is a BITCOUNT or a BITPOS.
type search struct {
	within bitRange
	// findsBit asks for the first bit that differs from those of skipped, or else notFound.
	findsBit bool
	skipped  byte
	notFound int64
}

func (s search) write(w *resp.Writer, v value.Value) error {
	if s.findsBit {
		w.Int(s.within.firstOther(v.Text(), s.skipped, s.notFound))
	} else {
		w.Int(s.within.countOnes(v.Text()))
	}
	return nil
}

func (s search) reply(c *command.Call, v *value.Value) {
	command.StreamQuery(c, v, int((s.within.end-s.within.start)/8/bytesPerElement), s, search.write)
}

// pieces yields the bytes of a range with their bit offsets. Bits of the first and
// last byte that are outside the range read as those of filler.
func (r bitRange) pieces(text *value.Text, filler byte) iter.Seq2[int64, []byte] {
	return func(yield func(int64, []byte) bool) { r.walk(text, filler, yield) }
}

// walk is apart from pieces so that its state stays off the heap.
func (r bitRange) walk(text *value.Text, filler byte, yield func(int64, []byte) bool) {
	var pacer pace.Pacer
	for at := r.start; at < r.end; {
		if at%8 != 0 || r.end-at < 8 {
			var edge [1]byte
			text.ReadAt(edge[:], int(at/8))
			base := at &^ 7
			inside := byte(0xff) >> (at - base) &^ (0xff >> min(8, r.end-base))
			if edge[0] = edge[0]&inside | filler&^inside; !yield(base, edge[:]) {
				return
			}
			at = base + 8
			continue
		}
		for piece := range text.Pieces(int(at/8), int(r.end/8)) {
			if !yield(at, piece) {
				return
			}
			at += int64(len(piece)) * 8
			pacer.Steps(len(piece) / bytesPerStep)
		}
	}
}

func bitCount(c *command.Call) {
	v, ok := c.Read(c.Args[1], value.KindString)
	within := rangeIn(&v, 0, -1, 8)
	if ok && v.Exists() && len(c.Args) > 2 {
		within, ok = parseCountRange(c, &v)
	}
	if ok {
		search{within: within}.reply(c, &v)
	}
}

func parseCountRange(c *command.Call, v *value.Value) (within bitRange, ok bool) {
	if len(c.Args) != 4 && len(c.Args) != 5 {
		c.Out.Error(command.ErrSyntax)
		return within, false
	}
	first, ok := c.Int(2)
	if !ok {
		return within, false
	}
	last, ok := c.Int(3)
	if !ok || first < 0 && last < first {
		return within, ok
	}
	unitBits, ok := parseUnit(c, 4)
	if !ok {
		return within, false
	}
	return rangeIn(v, first, last, unitBits), true
}

func (r bitRange) countOnes(text *value.Text) int64 {
	ones := 0
	for _, piece := range r.pieces(text, 0) {
		for ; len(piece) >= 8; piece = piece[8:] {
			ones += bits.OnesCount64(binary.LittleEndian.Uint64(piece))
		}
		for _, b := range piece {
			ones += bits.OnesCount8(b)
		}
	}
	return int64(ones)
}

func bitPos(c *command.Call) {
	bit, ok := c.Int(2)
	if !ok {
		return
	}
	if bit != 0 && bit != 1 {
		c.Out.Error("ERR The bit argument must be 1 or 0.")
		return
	}
	v, ok := c.Read(c.Args[1], value.KindString)
	if !ok {
		return
	}
	if !v.Exists() {
		c.Out.Int(-bit)
		return
	}
	within, ok := parsePosRange(c, &v)
	if !ok {
		return
	}
	// With no end given, the string counts as followed by zeros.
	notFound := int64(-1)
	if bit == 0 && len(c.Args) < 5 && within.start < within.end {
		notFound = within.end
	}
	search{within: within, findsBit: true, skipped: byte(bit - 1), notFound: notFound}.reply(c, &v)
}

func parsePosRange(c *command.Call, v *value.Value) (within bitRange, ok bool) {
	if len(c.Args) > 6 {
		c.Out.Error(command.ErrSyntax)
		return within, false
	}
	first, last := int64(0), int64(-1)
	if len(c.Args) > 3 {
		if first, ok = c.Int(3); !ok {
			return within, false
		}
	}
	unitBits, ok := parseUnit(c, 5)
	if ok && len(c.Args) > 4 {
		last, ok = c.Int(4)
	}
	if !ok {
		return within, false
	}
	return rangeIn(v, first, last, unitBits), true
}

// firstOther returns the offset of the first bit that differs from those of skipped,
// which is all ones or all zeros.
func (r bitRange) firstOther(text *value.Text, skipped byte, notFound int64) int64 {
	skippedWord := uint64(int8(skipped))
	for offset, piece := range r.pieces(text, skipped) {
		i := 0
		for i+8 <= len(piece) && binary.LittleEndian.Uint64(piece[i:]) == skippedWord {
			i += 8
		}
		for ; i < len(piece); i++ {
			if piece[i] != skipped {
				return offset + int64(8*i+bits.LeadingZeros8(piece[i]^skipped))
			}
		}
	}
	return notFound
}
