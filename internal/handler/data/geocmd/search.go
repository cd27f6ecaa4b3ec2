package geocmd

import (
	"cmp"
	"slices"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/geo"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// order is the sign that a comparison of distances takes.
type order int

const (
	unsorted      order = 0
	nearestFirst  order = 1
	farthestFirst order = -1
)

// stepsPerCandidate is about how many list elements could be written in the time
// that measuring and reporting one member takes.
const stepsPerCandidate = 4

// usualMatches is how many results are kept on the stack.
const usualMatches = 64

// search is a parsed query. It refers to nothing of the call, so it can run later.
type search struct {
	area       geo.Area
	unitMeters float64
	order      order
	// count is the most results, or 0. With firstFound, the search stops at that many.
	count      int64
	firstFound bool

	withDistance, withHash, withPoint bool
	storesDistance                    bool

	// cells is the ranks of the members that may be in the area, and candidates their number.
	cells      [geo.MaxCoverRanges]command.Span
	candidates int
}

type match struct {
	rank   int
	meters float64
}

func (f form) run(c *command.Call) {
	p := parser{Call: c, form: f}
	if !p.parse() {
		return
	}
	s := p.search
	s.findCells(p.source.ZSet())
	if p.targetAt == 0 {
		command.StreamQuery(c, &p.source, stepsPerCandidate*s.candidates, s, search.write)
		return
	}
	if !c.MayBuild(p.source.SizeBytes() / int64(max(1, p.source.Len())) * int64(s.candidates)) {
		return
	}
	event := "geosearchstore"
	if f.positional {
		event = "georadiusstore"
	}
	result := c.BuildAside(c.Args[f.sourceAt:][:1], []value.Value{p.source}, s.candidates, func(sources []value.Value) value.Value {
		return s.collect(c, sources[0].ZSet())
	})
	c.StoreResult(c.Args[p.targetAt], result, keyspace.ClassZSet, event)
}

func (s *search) findCells(zset *value.ZSet) {
	for i, scores := range s.area.Cover() {
		s.cells[i] = command.Span{From: zset.CountBelow(scores.Min, false), To: zset.CountBelow(scores.Max, false)}
		s.candidates += s.cells[i].Len()
	}
}

// matches returns the results in order. With a count it keeps a bounded number of
// candidates, however many lie in the area. They go in room if they fit.
func (s *search) matches(zset *value.ZSet, room []match, step func()) []match {
	const fewestKept = 1024
	wanted := s.candidates
	if s.count > 0 {
		wanted = int(min(s.count, int64(wanted)))
	}
	found, kept := room[:0], min(s.candidates, max(2*wanted, fewestKept))
	for _, cell := range s.cells {
		if cell.Len() == 0 {
			continue
		}
		rank := cell.From
		for _, score := range zset.Range(cell.From, cell.To, false) {
			if meters, inside := s.area.Locate(geo.FromScore(score)); inside {
				if len(found) == kept {
					found = s.best(found, wanted, step)
				} else if len(found) == cap(found) {
					found = append(make([]match, 0, kept), found...)
				}
				if found = append(found, match{rank, meters}); s.firstFound && len(found) == wanted {
					return s.best(found, wanted, step)
				}
			}
			rank++
			step()
		}
	}
	return s.best(found, wanted, step)
}

func (s *search) best(found []match, wanted int, step func()) []match {
	if s.order != unsorted {
		slices.SortFunc(found, func(a, b match) int {
			step()
			if a.meters == b.meters {
				return a.rank - b.rank
			}
			return int(s.order) * cmp.Compare(a.meters, b.meters)
		})
	}
	return found[:min(len(found), wanted)]
}

// details counts what is reported beside each member's name.
func (s *search) details() (n int) {
	for _, wanted := range [...]bool{s.withDistance, s.withHash, s.withPoint} {
		if wanted {
			n++
		}
	}
	return n
}

func (s search) write(w *resp.Writer, v value.Value) error {
	var room [usualMatches]match
	var pacer pace.Pacer
	found, details := s.matches(v.ZSet(), room[:], pacer.Step), s.details()
	w.Array(len(found))
	for _, m := range found {
		member, score := v.ZSet().At(m.rank)
		if details > 0 {
			w.Array(1 + details)
		}
		w.Bulk(member)
		if s.withDistance {
			writeDistance(w, m.meters/s.unitMeters)
		}
		if s.withHash {
			w.Int(int64(score))
		}
		if s.withPoint {
			writePoint(w, geo.FromScore(score))
		}
		if err := w.Spill(); err != nil {
			return err
		}
		pacer.Step()
	}
	return nil
}

// collect returns the results as a sorted set, which the caller owns.
func (s *search) collect(c *command.Call, zset *value.ZSet) value.Value {
	result := c.Store().New(value.KindZSet)
	found := s.matches(zset, nil, c.Pacer.Step)
	result.WillHold(len(found))
	for _, m := range found {
		member, score := zset.At(m.rank)
		if s.storesDistance {
			score = m.meters / s.unitMeters
		}
		result.ZSet().Put(member, score)
		c.Pacer.Step()
	}
	return result
}
