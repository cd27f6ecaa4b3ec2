package command

import (
	"bytes"
	"math"
	"strconv"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/glob"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/internal/store/value"
)

// Scan is the arguments of a command of the SCAN family.
type Scan struct {
	Cursor uint64
	Count  int
	// Type is SCAN's TYPE option, or nil.
	Type []byte
	// NoValues is HSCAN's option.
	NoValues bool

	// pattern is a copy, or nil for every name.
	pattern []byte
}

const (
	defaultScanCount = 10
	// shortPatternBytes bounds the patterns that are matched under a slot lock.
	shortPatternBytes = 64
	// cursorTagBits leaves a collection's cursor below 2^53, which some clients need.
	cursorTagBits = 21
)

// Matches reports whether name passes the MATCH option.
func (s *Scan) Matches(name []byte) bool { return s.pattern == nil || glob.Match(s.pattern, name) }

// ScanCursor parses a cursor as C's strtoul does.
func (c *Call) ScanCursor(i int) (uint64, bool) {
	digits, negative := bytes.CutPrefix(c.Args[i], []byte("-"))
	if !negative {
		digits = bytes.TrimPrefix(digits, []byte("+"))
	}
	cursor, err := strconv.ParseUint(string(digits), 10, 64)
	if err != nil && len(c.Args[i]) > 0 {
		c.Out.Error("ERR invalid cursor")
		return 0, false
	}
	if negative {
		cursor = -cursor
	}
	return cursor, true
}

// ScanOptions parses the options from argument i on. kind is what is scanned, or
// KindNone for the keys.
func (c *Call) ScanOptions(i int, cursor uint64, kind value.Kind) (Scan, bool) {
	scan := Scan{Cursor: cursor, Count: defaultScanCount}
	for ; i < len(c.Args); i++ {
		hasOperand := i+1 < len(c.Args)
		switch {
		case hasOperand && c.Is(i, "count"):
			i++
			count, ok := c.Int(i)
			if !ok {
				return scan, false
			}
			if count < 1 {
				c.Out.Error(ErrSyntax)
				return scan, false
			}
			scan.Count = int(min(count, math.MaxInt))
		case hasOperand && c.Is(i, "match"):
			i++
			if !c.CheckPattern(i) {
				return scan, false
			}
			if scan.pattern = nil; !glob.MatchesAll(c.Args[i]) {
				scan.pattern = pace.Append([]byte{}, c.Args[i])
			}
		case hasOperand && kind == value.KindNone && c.Is(i, "type"):
			i++
			scan.Type = append([]byte{}, c.Args[i]...)
		case kind == value.KindHash && c.Is(i, "novalues"):
			scan.NoValues = true
		default:
			c.Out.Error(ErrSyntax)
			return scan, false
		}
	}
	return scan, true
}

// ScanHeader opens the reply of a scan, for so many replies to follow.
func ScanHeader(w *resp.Writer, next uint64, replies int) {
	var digits [20]byte
	w.Array(2)
	w.Bulk(strconv.AppendUint(digits[:0], next, 10))
	w.Array(replies)
}

// ScanWalk visits about count elements of v from cursor on, and returns the next cursor.
type ScanWalk func(v *value.Value, cursor uint64, count int, visit func(name, data []byte)) uint64

// ReplyScan answers a scan of a collection with each name, and its data if
// withData is set. It walks twice, so that a huge COUNT needs no huge buffer.
func (c *Call) ReplyScan(v *value.Value, scan Scan, withData bool, walk ScanWalk) {
	resumed, count := page.ResumeScan(scan.Cursor, cursorTagBits), scan.Count
	if resumed.MustFinish {
		count = math.MaxInt
	}
	elements := v.Len()
	if v.IsPaged() {
		elements = min(elements, count)
	}
	if len(scan.pattern) > shortPatternBytes {
		c.Tx.Long()
	}
	reply := &scanReply{scan: scan, walk: walk, resumed: resumed, count: count, withData: withData, paced: elements > directElements}
	StreamQuery(c, v, elements, reply, (*scanReply).write)
}

// scanReply is one step of a collection's scan. It is one object, where closures would be many.
type scanReply struct {
	scan            Scan
	walk            ScanWalk
	resumed         page.Scan
	count           int
	withData, paced bool

	source  value.Value
	pacer   pace.Pacer
	matches int
	// out is nil during the first walk, which only counts.
	out *resp.Writer
	err error
}

func (r *scanReply) write(w *resp.Writer, v value.Value) error {
	r.source = v
	visit := r.visit
	next := r.walk(&r.source, r.resumed.Position, r.count, visit)
	replies := r.matches
	if r.withData {
		replies *= 2
	}
	ScanHeader(w, r.resumed.CursorAt(next), replies)
	if replies > 0 {
		r.out = w
		r.walk(&r.source, r.resumed.Position, r.count, visit)
	}
	return r.err
}

func (r *scanReply) visit(name, data []byte) {
	if r.paced {
		r.pacer.Step()
	}
	switch {
	case r.err != nil || !r.scan.Matches(name):
	case r.out == nil:
		r.matches++
	default:
		r.out.Bulk(name)
		if r.withData {
			r.out.Bulk(data)
		}
		r.err = r.out.Spill()
	}
}
