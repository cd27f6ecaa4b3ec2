package replication

import (
	"errors"
	"slices"
	"time"
)

// ErrHoldEnded says that replies were let go before Release, so a cut may not agree with other shards'.
var ErrHoldEnded = errors.New("the hold on replies ran out")

// Hold keeps the replies to later changes from leaving. If every primary of a cluster cuts
// and holds, and none lets go before all have cut, then no change in any of the cuts can
// have followed from the reply to a change that is missing.
type Hold struct {
	gate   *Gate
	tenure uint64
	// after is the log offset up to which replies may still leave.
	after int64
	timer *time.Timer
}

// Hold must be called at a cut. The hold ends by itself after the limit.
func (g *Gate) Hold(limit time.Duration) *Hold {
	h := &Hold{gate: g, tenure: g.Tenure(), after: nothing}
	if g.log.Enabled() {
		h.after = g.log.End()
	}
	g.update(func() { g.holds = append(g.holds, h) })
	h.timer = time.AfterFunc(limit, func() { _ = h.end() })
	return h
}

// Release ends the hold. It fails unless that lasted until now, on the shard's only primary.
func (h *Hold) Release() error {
	h.timer.Stop()
	return h.end()
}

func (h *Hold) end() (err error) {
	g := h.gate
	g.update(func() {
		switch {
		case !slices.Contains(g.holds, h):
			err = ErrHoldEnded
		case g.Tenure() != h.tenure || !g.leads() || !g.leased():
			err = ErrDeposed
		}
		g.holds = slices.DeleteFunc(g.holds, func(other *Hold) bool { return other == h })
	})
	return err
}

// unheldLocked returns the log offset up to which no Hold keeps replies back.
func (g *Gate) unheldLocked() int64 {
	offset := int64(unlimited)
	for _, h := range g.holds {
		offset = min(offset, h.after)
	}
	return offset
}
