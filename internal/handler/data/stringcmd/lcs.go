package stringcmd

import (
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// cellsPerStep is how much of the table takes about as long as visiting an element.
const cellsPerStep = 64

// directCells is the largest table that is filled under the slot locks.
const directCells = 16 << 10

type lcsOptions struct {
	lengthOnly, indexes, withMatchLength bool
	minMatchLength                       int64
}

func lcs(c *command.Call) {
	a, b := c.Tx.Get(c.Args[1]), c.Tx.Get(c.Args[2])
	if a.Exists() && a.Kind() != value.KindString || b.Exists() && b.Kind() != value.KindString {
		c.Out.Error("ERR The specified keys must contain string values")
		return
	}
	o, ok := parseLCSOptions(c)
	if !ok {
		return
	}
	// Redis's table has four bytes a cell. Ours is smaller, but the limit is the same.
	rows, columns := int64(a.Len())+1, int64(b.Len())+1
	if rows > c.Config().ProtoMaxBulkLen/4/columns {
		c.Out.Error("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
		return
	}
	if rows*columns <= directCells {
		_ = o.reply(c.Out, a.Text().Bytes(), b.Text().Bytes()) // only a deferred reply can fail
		return
	}
	c.StreamAll([]value.Value{a, b}, func(w *resp.Writer, texts []value.Value) error {
		return o.reply(w, texts[0].Text().Bytes(), texts[1].Text().Bytes())
	})
}

func parseLCSOptions(c *command.Call) (o lcsOptions, ok bool) {
	for i := 3; i < len(c.Args); i++ {
		switch {
		case c.Is(i, "idx"):
			o.indexes = true
		case c.Is(i, "len"):
			o.lengthOnly = true
		case c.Is(i, "withmatchlen"):
			o.withMatchLength = true
		case c.Is(i, "minmatchlen") && i+1 < len(c.Args):
			i++
			if o.minMatchLength, ok = c.Int(i); !ok {
				return o, false
			}
		default:
			c.Out.Error(command.ErrSyntax)
			return o, false
		}
	}
	if o.indexes && o.lengthOnly {
		c.Out.Error("ERR If you want both the length and indexes, please just use IDX.")
		return o, false
	}
	return o, true
}

func (o lcsOptions) reply(w *resp.Writer, a, b []byte) error {
	length, runs := commonRuns(a, b)
	switch {
	case o.lengthOnly:
		w.Int(int64(length))
	case o.indexes:
		o.writeRuns(w, runs, length)
	default:
		w.BulkHeader(length)
		for i := len(runs) - 1; i >= 0; i-- {
			w.Raw(a[runs[i].inA:][:runs[i].length])
		}
		w.BulkEnd()
	}
	return w.Spill()
}

func (o lcsOptions) writeRuns(w *resp.Writer, runs []run, length int) {
	var shown []run
	for _, r := range runs {
		if int64(r.length) >= o.minMatchLength {
			shown = append(shown, r)
		}
	}
	w.Map(2)
	w.BulkString("matches")
	w.Array(len(shown))
	for _, r := range shown {
		if o.withMatchLength {
			w.Array(3)
		} else {
			w.Array(2)
		}
		for _, start := range [...]int{r.inA, r.inB} {
			w.Array(2)
			w.Int(int64(start))
			w.Int(int64(start + r.length - 1))
		}
		if o.withMatchLength {
			w.Int(int64(r.length))
		}
	}
	w.BulkString("len")
	w.Int(int64(length))
}

// run is a stretch of the subsequence that is contiguous in both strings.
type run struct{ inA, inB, length int }

// commonRuns returns a longest common subsequence as runs, the last one first.
// Among equals it picks the one that Redis does.
func commonRuns(a, b []byte) (length int, runs []run) {
	// dropsA has a bit for each pair of prefixes whose last bytes differ: whether it
	// is better to shorten the first than the second.
	dropsA := make([]uint64, len(a)*len(b)/64+1)
	// The limit on the table keeps the shorter string, and so any length, within 32 bits.
	lengths := make([]uint32, len(b))
	var pacer pace.Pacer
	cell := 0
	for _, x := range a {
		var left, diagonal uint32
		for j, y := range b {
			above := lengths[j]
			if x == y {
				left = diagonal + 1
			} else if above > left {
				left = above
				dropsA[cell/64] |= 1 << (cell % 64)
			}
			lengths[j], diagonal = left, above
			if cell++; cell%cellsPerStep == 0 {
				pacer.Step()
			}
		}
	}
	for i, j := len(a)-1, len(b)-1; i >= 0 && j >= 0; pacer.Step() {
		if a[i] != b[j] {
			if cell := i*len(b) + j; dropsA[cell/64]>>(cell%64)&1 != 0 {
				i--
			} else {
				j--
			}
			continue
		}
		if last := len(runs) - 1; last >= 0 && runs[last].inA == i+1 && runs[last].inB == j+1 {
			runs[last] = run{i, j, runs[last].length + 1}
		} else {
			runs = append(runs, run{i, j, 1})
		}
		i, j, length = i-1, j-1, length+1
	}
	return length, runs
}
