package promise

import (
	"slices"
	"time"
)

// Write is an acknowledged write.
type Write struct {
	Node           int
	Sent, Answered time.Duration
}

// State is what the faults did to a write.
type State int

// The states, from the safest.
const (
	// Kept means that a copy which had to have the write is left.
	Kept State = iota
	// Doubtful means that a copy is left, unless a sound replica had left the in-sync set
	// in the moment since the last sample. A cluster that reports a loss is believed.
	Doubtful
	// Destroyed means that the write may be missing, if the cluster says so.
	Destroyed
	// Unpromised means that it may be missing in silence: an operator accepted the loss,
	// or the cluster was given old files that it cannot tell from complete ones.
	Unpromised
)

// Fate is a write's worst state.
type Fate struct {
	State State
	// Shards are those in which it may have been lost, and From is the earliest time.
	Shards []int
	From   time.Duration
}

func (f Fate) orWorse(other Fate) Fate {
	switch {
	case other.State == Kept:
		return f
	case f.State == Kept:
		return other
	}
	return Fate{max(f.State, other.State), slices.Concat(f.Shards, other.Shards), min(f.From, other.From)}
}

// Fates answers for the writes of one slot.
type Fates struct {
	ledger    *Ledger
	custodies []custody
	// arrivals has the fate of what came to a shard by a move, for each time that the slot did.
	arrivals []arrival
}

type arrival struct {
	fate      Fate
	until     time.Duration // it concerns the writes that were sent before
	scattered bool
}

// FatesIn needs the ledger to be complete.
func (l *Ledger) FatesIn(slot int) *Fates {
	f := &Fates{ledger: l, custodies: l.custodies(slot)}
	for i, span := range f.custodies {
		if i > 0 {
			certain := f.custodies[i-1].until
			fate := l.worstDuring(span.shard, span.from, certain).orWorse(l.fateOfNewest(span.shard, certain, span.until))
			f.arrivals = append(f.arrivals, arrival{fate: fate, until: certain})
		}
	}
	for _, s := range l.splits {
		if s.slot == slot {
			fate := l.worstDuring(s.source, s.from, s.until).orWorse(l.worstDuring(s.target, s.from, s.until))
			f.arrivals = append(f.arrivals, arrival{fate, s.until, fate.State != Kept})
		}
	}
	return f
}

// Of says what became of a write.
func (f *Fates) Of(w Write) (fate Fate) {
	for _, span := range f.custodies {
		if span.from <= w.Answered && w.Sent <= span.until {
			fate = fate.orWorse(f.ledger.follow(w, span.shard, span.until))
		}
	}
	for _, moved := range f.arrivals {
		if w.Sent <= moved.until {
			fate = fate.orWorse(moved.fate)
		}
	}
	return fate
}

// Scattered reports whether a shard may have lost data while the slot's keys were in two.
func (f *Fates) Scattered() bool {
	return slices.ContainsFunc(f.arrivals, func(a arrival) bool { return a.scattered })
}

// worstDuring is the fate of data that a shard took in at the worst moment of a span.
func (l *Ledger) worstDuring(shard int, from, until time.Duration) (fate Fate) {
	for _, e := range l.entries {
		if (e.kind == struck || e.kind == takenOver) && e.shard == shard && from <= e.until && e.from <= until {
			fate = fate.orWorse(l.fateOfNewest(shard, e.from-1, until))
		}
	}
	return fate
}

// fateOfNewest is the fate of a write that the shard's primary acknowledged at some time.
func (l *Ledger) fateOfNewest(shard int, at, until time.Duration) Fate {
	w := Write{Sent: at, Answered: at}
	for _, e := range l.entries {
		if e.kind == served && e.shard == shard && e.from <= at {
			w.Node = e.service.Primary
		}
	}
	return l.follow(w, shard, until)
}

// follow gives the fate of a write in one shard, up to some time.
func (l *Ledger) follow(w Write, shard int, until time.Duration) Fate {
	fate := l.replay(w, shard, until, false)
	if fate.State == Destroyed && l.replay(w, shard, until, true).State == Kept {
		fate.State = Doubtful
	}
	return fate
}

// replay runs the entries over the copies of a write. If it is trusting, it takes the
// in-sync set at the time of the write to be that of the last calm sample before it.
func (l *Ledger) replay(w Write, shard int, until time.Duration, trusting bool) Fate {
	c := copies{holders: map[int]*holding{}, files: map[int]Files{}}
	var trusted []Member
	begun := false
	for _, e := range l.entries {
		if e.from > until {
			continue
		}
		if !begun && ((e.kind == struck || e.kind == takenOver) && e.until >= w.Sent || e.from > w.Answered) {
			begun = true
			c.gain(Member{Node: w.Node}, true, w.Answered)
			for _, member := range trusted {
				c.gain(member, false, w.Answered)
			}
		}
		switch {
		case e.kind == configured:
			c.configure(e.nodes[0], e.files)
		case e.kind == saved:
			c.save(e.nodes[0], e.from)
		case e.kind == disturbed:
			trusted = nil
		case e.shard != shard:
		case e.kind == served:
			c.inSync, trusted = e.service.Members, nil
			if trusting && e.service.Calm && e.service.Primary == w.Node {
				trusted = e.service.Members
			}
			if e.from >= w.Answered {
				c.forged = false
				for _, member := range e.service.Members {
					c.gain(member, false, e.from)
				}
			}
		case !begun:
			trusted = slices.DeleteFunc(slices.Clone(trusted), func(m Member) bool { return slices.Contains(e.nodes, m.Node) })
		case e.kind == takenOver:
			return Fate{Unpromised, []int{shard}, e.from}
		default:
			for _, node := range e.nodes {
				c.strike(e.blow, node)
			}
			if c.deceived() {
				return Fate{Unpromised, []int{shard}, e.from}
			}
			if !c.survive() {
				return Fate{Destroyed, []int{shard}, e.from}.orWorse(l.laterExcuse(shard, e.from))
			}
		}
	}
	return Fate{}
}

// laterExcuse finds an operator's takeover, after which the cluster need report nothing.
func (l *Ledger) laterExcuse(shard int, after time.Duration) Fate {
	for _, e := range l.entries {
		if e.kind == takenOver && e.shard == shard && e.from >= after {
			return Fate{Unpromised, []int{shard}, e.from}
		}
	}
	return Fate{}
}
