package zsetcmd

import (
	"cmp"
	"math"
	"slices"

	"github.com/sluice/sluice/internal/store/value"
)

type operation uint8

const (
	union operation = iota
	intersection
	difference
)

// aggregate is how the scores of a member in several inputs become one.
type aggregate uint8

const (
	sum aggregate = iota
	minimum
	maximum
)

func (a aggregate) apply(total, score float64) float64 {
	switch {
	case a == sum:
		return zeroIfNaN(total + score)
	case a == minimum && score < total, a == maximum && score > total:
		return score
	}
	return total
}

// zeroIfNaN gives infinity minus infinity, and infinity times zero, Redis's result.
func zeroIfNaN(score float64) float64 {
	if math.IsNaN(score) {
		return 0
	}
	return score
}

// input is a sorted set, a missing key, or a plain set, whose members score 1.
type input struct {
	value.Value
	weight float64
}

// weigh rounds the product, which some processors would otherwise fuse with a sum.
func (in *input) weigh(score float64) float64 { return float64(in.weight * score) }

func (in *input) score(member []byte) (float64, bool) {
	if in.Kind() == value.KindSet {
		return 1, in.Set().Has(member)
	}
	return in.ZSet().Score(member)
}

func (in *input) each(yield func(member []byte, score float64) bool) {
	if in.Kind() == value.KindSet {
		in.Set().All()(func(member []byte) bool { return yield(member, 1) })
	} else {
		in.ZSet().All()(yield)
	}
}

// combination is an operation with its inputs and options.
type combination struct {
	operation  operation
	inputs     []input
	aggregate  aggregate
	withScores bool
	// limit is where counting stops, or 0.
	limit int64

	store *value.Store
	// step paces the work.
	step func()
}

// effort estimates how many members and bytes the operation visits.
func (mix *combination) effort() (members, sizeBytes int) {
	driver := &mix.inputs[0]
	for i := range mix.inputs {
		in := &mix.inputs[i]
		members, sizeBytes = members+in.Len(), sizeBytes+int(in.UnpackedBytes())
		if mix.operation == intersection && in.Len() < driver.Len() {
			driver = in
		}
	}
	if mix.operation == union {
		return members, sizeBytes
	}
	return driver.Len() * len(mix.inputs), int(driver.UnpackedBytes())
}

// sortBySize puts the inputs in the order in which Redis adds their scores up.
func (mix *combination) sortBySize() {
	slices.SortStableFunc(mix.inputs, func(a, b input) int {
		mix.step()
		return cmp.Compare(a.Len(), b.Len())
	})
}

// gather works out the result.
func (mix *combination) gather() *tally {
	result := newTally(mix.store, mix.step)
	switch mix.operation {
	case union:
		mix.unite(result)
	case intersection:
		mix.intersect(func(member []byte, score float64) bool {
			result.add(member, score)
			return true
		})
	case difference:
		mix.subtract(result)
	}
	return result
}

func (mix *combination) unite(result *tally) {
	mix.sortBySize()
	members, _ := mix.effort()
	result.prepareIndex(members)
	for i := range mix.inputs {
		in := &mix.inputs[i]
		for member, score := range in.each {
			result.include(member, zeroIfNaN(in.weigh(score)), mix.aggregate)
			mix.step()
		}
	}
}

func (mix *combination) intersect(yield func(member []byte, score float64) bool) {
	mix.sortBySize()
	smallest, others := &mix.inputs[0], mix.inputs[1:]
	for member, score := range smallest.each {
		total, everywhere := zeroIfNaN(smallest.weigh(score)), true
		for i := 0; i < len(others) && everywhere; i++ {
			score, everywhere = others[i].score(member)
			total = mix.aggregate.apply(total, others[i].weigh(score))
			mix.step()
		}
		if mix.step(); everywhere && !yield(member, total) {
			return
		}
	}
}

// subtract looks each member of the first input up in the inputs that are bigger,
// and then removes the members of the others.
func (mix *combination) subtract(result *tally) {
	first := &mix.inputs[0]
	var bigger, smaller []*input
	for i := range mix.inputs[1:] {
		// A removal costs about as much as eight lookups.
		if in := &mix.inputs[1+i]; 8*in.Len() > first.Len() {
			bigger = append(bigger, in)
		} else {
			smaller = append(smaller, in)
		}
	}
	for member, score := range first.each {
		has := func(in *input) bool {
			mix.step()
			_, found := in.score(member)
			return found
		}
		if mix.step(); !slices.ContainsFunc(bigger, has) {
			result.add(member, score)
		}
	}
	for _, in := range smaller {
		kept := result.settle()
		for member := range in.each {
			kept.Remove(member)
			mix.step()
		}
	}
}
