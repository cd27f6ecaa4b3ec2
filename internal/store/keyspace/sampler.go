package keyspace

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/store/page"
	"github.com/sluice/sluice/slots"
)

// This file chooses the keys to evict. Like Redis, it looks at maxmemory-samples keys for each
// victim. It does so in rounds, and takes the coldest of a whole round.
//
// A round is made of runs. A run starts at a random key and goes on through the following ones,
// from slot to slot. So all keys are equally likely to be seen, whatever the size of their
// slots, and neighbours share a lock and their cache misses.

const (
	// runsPerRound is so many that a round is seldom confined to the keys of one hash tag.
	runsPerRound  = 16
	victimsPerRun = 4
	// maxRunKeys keeps the slot locks held briefly, and the number of a sample within 16 bits.
	maxRunKeys = 256
)

// sample is a key that could be evicted. Once its slot is unlocked, record is only an
// address, which must be found in the index again before it is used.
type sample struct {
	record record
	// hash has enough of the key's hash to find the record, unless its bucket is split or merged.
	hash uint64
	db   int32
	slot slots.Slot
}

// rank orders samples by their coldness, in the upper 48 bits. Below is the sample's number
// with its bits reversed, so that a tie is not decided in favour of whole runs.
type rank uint64

func rankOf(coldness int64, number int) rank {
	return rank(coldness)<<16 | rank(bits.Reverse16(uint16(number)))
}

func (r rank) coldness() int64 { return int64(r >> 16) }
func (r rank) number() int     { return int(bits.Reverse16(uint16(r))) }

// sampler belongs to one goroutine at a time.
type sampler struct {
	ks      *Keyspace
	samples []sample
	// victims are what is left of the round, the coldest last.
	victims []rank
	// The round was drawn under this policy, in this second of the keyspace's clock.
	policy  config.EvictionPolicy
	drawnAt int64
}

// coldness is higher for a key that should go sooner.
func (p *sampler) coldness(r record) int64 {
	switch p.policy {
	case config.VolatileTTL:
		return farExpiry - r.nearExpiry()
	case config.AllKeysRandom, config.VolatileRandom:
		return 0
	default:
	}
	access := p.ks.accessOf(r.stamp())
	return access.IdleSeconds + math.MaxUint8 - int64(access.Frequency)
}

// hasVictims reports whether some are left of a round that is not out of date.
func (p *sampler) hasVictims(policy config.EvictionPolicy) bool {
	return len(p.victims) > 0 && p.policy == policy && p.drawnAt == p.ks.clockSeconds.Load()
}

func (p *sampler) takeVictim() (victim sample, coldness int64) {
	last := p.victims[len(p.victims)-1]
	p.victims = p.victims[:len(p.victims)-1]
	return p.samples[last.number()], last.coldness()
}

// drawRound reports false if the policy allows no key to be evicted. Otherwise it
// finds victims, unless all the keys that it came across are in use.
func (p *sampler) drawRound(settings *config.Config) bool {
	p.policy, p.drawnAt = settings.MaxMemoryPolicy, p.ks.clockSeconds.Load()
	p.samples, p.victims = p.samples[:0], p.victims[:0]
	samplesPerVictim := min(settings.MaxMemorySamples, maxRunKeys/victimsPerRun)
	switch p.policy {
	case config.NoEviction:
		return false
	case config.AllKeysRandom, config.VolatileRandom:
		samplesPerVictim = 1
	default:
	}
	var room [runsPerRound]run
	runs, runKeys := room[:0], int64(samplesPerVictim*victimsPerRun)
	for len(runs) < runsPerRound {
		from, eligible := p.ks.pickDatabase(onlyVolatile(p.policy))
		if eligible == 0 {
			return false
		}
		// Fewer runs do for a few keys, unless those are in several databases: a run stays in one.
		if from.total == eligible && int64(len(runs))*runKeys >= eligible {
			break
		}
		runs = append(runs, run{population: from, slot: from.counts.pick(from.total), start: rand.Uint64(), keysLeft: int(min(runKeys, from.total))})
	}
	for len(runs) > 0 {
		p.advance(runs)
		runs = slices.DeleteFunc(runs, func(r run) bool { return r.keysLeft <= 0 })
	}
	p.victims = keepHighest(p.victims, (len(p.victims)+samplesPerVictim-1)/samplesPerVictim)
	return true
}

// population is the keys of one database that a policy may evict.
type population struct {
	db     int
	counts *tally
	total  int64
}

// pickDatabase draws a database in proportion to its eligible keys, and counts those of all databases.
func (ks *Keyspace) pickDatabase(volatile bool) (picked population, eligible int64) {
	for db := range ks.dbs {
		d := ks.dbs[db].Load()
		if d == nil {
			continue
		}
		counts := &d.keys
		if volatile {
			counts = &d.volatile
		}
		if total := counts.total(); total > 0 {
			if eligible += total; rand.Int64N(eligible) < total {
				picked = population{db, counts, total}
			}
		}
	}
	return picked, eligible
}

// run is a walk through neighbouring keys.
type run struct {
	population
	slot slots.Slot
	// start is random in the run's first table, and 0, for the beginning, in the others.
	start    uint64
	keysLeft int
}

// moveOn leaves a slot. One that was emptied after it was counted counts as a key, so that every run ends.
// The first slot does not, since the run may have started after its last key.
func (r *run) moveOn(keysSeen int) {
	r.keysLeft -= keysSeen
	if keysSeen == 0 && r.start == 0 {
		r.keysLeft--
	}
	next := r.counts.nextOccupied(int(r.slot) + 1)
	if next == slots.Count {
		next = r.counts.nextOccupied(0) % slots.Count
	}
	r.slot, r.start = slots.Slot(next), 0
}

// visit is a run's stay in a slot that is locked for it.
type visit struct {
	*run
	table *table
	// Its samples are those from first up to end.
	first, end int
}

// advance takes runs through one slot each. It goes a step at a time for all of them, so that
// their cache misses overlap. It waits only for the first lock; a run whose slot is busy stays there.
func (p *sampler) advance(runs []run) {
	ks := p.ks
	for i := range runs {
		ks.prefetchSlot(runs[i].slot)
	}
	var room [runsPerRound]visit
	visits := append(room[:0], visit{run: &runs[0]})
	ks.lockSlot(runs[0].slot)
	for i := 1; i < len(runs); i++ {
		if ks.lockSlotIfFree(runs[i].slot) {
			visits = append(visits, visit{run: &runs[i]})
		}
	}
	for i := range visits {
		v := &visits[i]
		v.table = ks.tableLocked(v.db, v.slot)
		v.table.prefetch()
	}
	for i := range visits {
		p.prefetchLocked(&visits[i])
	}
	for i := range visits {
		v := &visits[i]
		v.first = len(p.samples)
		p.gatherLocked(v)
		v.end = len(p.samples)
	}
	for _, drawn := range p.samples[visits[0].first:] {
		drawn.record.ref().Prefetch(recordHeaderBytes)
	}
	for i := range visits {
		p.rankLocked(&visits[i])
	}
	for _, v := range visits {
		ks.slots[v.slot].mu.Unlock()
		v.moveOn(v.end - v.first)
	}
}

// prefetchLocked starts to load the page that gatherLocked reads first.
func (p *sampler) prefetchLocked(v *visit) {
	switch t := v.table; {
	case t == nil:
	case onlyVolatile(p.policy):
		t.expiries.prefetch()
	default:
		t.index.prefetch(v.start)
	}
}

func (p *sampler) gatherLocked(v *visit) {
	switch t := v.table; {
	case t == nil:
	case p.policy == config.VolatileTTL:
		p.samples = t.expiries.appendSamples(p.samples, 0, v.keysLeft)
	case onlyVolatile(p.policy):
		p.samples = t.expiries.appendSamples(p.samples, v.start, v.keysLeft)
	default:
		p.samples = t.index.appendSamples(p.samples, v.start, v.keysLeft)
	}
}

// rankLocked enters the samples of a visit for eviction, except drafts and claimed keys.
func (p *sampler) rankLocked(v *visit) {
	s := &p.ks.slots[v.slot]
	mayBeExempt := v.table != nil && len(v.table.drafts) > 0 || s.traffic != nil
	for i := v.first; i < v.end; i++ {
		drawn := &p.samples[i]
		r := drawn.record
		if mayBeExempt && (IsDraft(r.key()) || !s.reapableLocked(location{page.Hash(r.key()), v.slot})) {
			continue
		}
		drawn.db, drawn.slot = int32(v.db), v.slot
		if drawn.hash == 0 {
			drawn.hash = page.Hash(r.key())
		}
		p.victims = append(p.victims, rankOf(p.coldness(r), i))
	}
}

// appendSamples adds up to limit records, from the home of the hash start on.
func (x *index) appendSamples(dst []sample, start uint64, limit int) []sample {
	limit += len(dst)
	for bucket := x.bucketOf(start); bucket < x.buckets.Len(); bucket, start = bucket+1, 0 {
		links := linksOf(x.buckets.Get(bucket))
		for _, l := range links[link(start).home(len(links)):] {
			if l == 0 {
				continue
			}
			if dst = append(dst, sample{record: l.record(), hash: uint64(l)&^addressMask | uint64(bucket)}); len(dst) == limit {
				return dst
			}
		}
	}
	return dst
}

// appendSamples adds up to limit records, without their hashes.
func (h *expiryHeap) appendSamples(dst []sample, start uint64, limit int) []sample {
	first := int(start % uint64(max(h.count, 1)))
	for place := first; place < min(h.count, first+limit); place++ {
		dst = append(dst, sample{record: h.at(place).record})
	}
	return dst
}

// keepHighest returns the count highest of some distinct ranks, in ascending order, at the
// start of their slice. It spares sorting the others.
func keepHighest(ranks []rank, count int) []rank {
	for low, high := 0, len(ranks); low < count && count < high; {
		part := ranks[low:high]
		last, middle, higher := len(part)-1, rand.IntN(len(part)), 0
		part[middle], part[last] = part[last], part[middle]
		pivot := part[last]
		// The pivot ends up last among the higher ones. Swapping each time avoids a branch that cannot be predicted.
		for i, r := range part {
			part[i], part[higher] = part[higher], r
			if r >= pivot {
				higher++
			}
		}
		if low+higher <= count {
			low += higher
		} else {
			high = low + higher - 1
		}
	}
	slices.Sort(ranks[:count])
	return ranks[:count]
}
