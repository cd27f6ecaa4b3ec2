// Package verify compares the data of two servers or clusters.
//
// It reads a snapshot of every shard, and keeps a digest of each key. The snapshots are of
// different moments, so a key that differs in them is only a suspect. It is then read from
// both sides again, until they agree or have both stopped changing.
package verify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/base/draftname"
	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/source"
	"github.com/sluice/sluice/slots"
)

const (
	// maxSuspects are looked at again together.
	maxSuspects = 200_000
	// MaxListed is how many differences a Result names.
	MaxListed = 1000
	// stillTime is how long both sides must keep a difference before it counts.
	stillTime = time.Second
	// The pause between looks doubles, since each look at a big key costs its server time.
	firstPause, maxPause = 10 * time.Millisecond, stillTime / 2
)

// Options say what is compared.
type Options struct {
	// DB is the one database to compare, or importer.AllDatabases. A cluster's only one stands for it.
	DB int
	// Patience is how long keys that keep changing are looked at.
	Patience time.Duration
	Progress client.Progress
}

// Kind is the way in which a key differs.
type Kind string

// The kinds of difference. Missing and Extra are from the view of the first store.
const (
	Missing     Kind = "missing"
	Extra       Kind = "extra"
	OtherType   Kind = "type"
	OtherValue  Kind = "value"
	OtherExpiry Kind = "expiry"
	// Changing keys were never seen equal, and never stood still.
	Changing Kind = "changing"
)

// Difference is a key that is not the same on both sides.
type Difference struct {
	DB   int    `json:"db"`
	Key  string `json:"key"`
	Kind Kind   `json:"kind"`
}

// Result is the outcome of a comparison.
type Result struct {
	Equal bool `json:"equal"`
	// Keys counts those of either side.
	Keys        int64 `json:"keys"`
	LookedAgain int64 `json:"looked_again"`
	Differing   int64 `json:"differing"`
	// Differences names up to MaxListed of them.
	Differences []Difference `json:"differences"`
	// NotCompared names the state in the snapshots that Sluice has no place for.
	NotCompared []string `json:"not_compared,omitempty"`
}

type comparison struct {
	sides   [2]*source.Store
	options Options
	// mu guards result while the snapshots are read.
	mu     sync.Mutex
	result Result
}

// Compare finds how a store differs from a reference.
func Compare(ctx context.Context, store, reference *source.Store, options Options) (Result, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c := comparison{sides: [2]*source.Store{store, reference}, options: options, result: Result{Differences: []Difference{}}}
	var seen ledger
	defer seen.close()
	if err := seen.open(); err != nil {
		return Result{}, err
	}
	if err := c.survey(ctx, &seen); err != nil {
		return Result{}, err
	}
	suspects := map[source.Key]*suspect{}
	for i := range seen {
		sightings, err := seen[i].read()
		if err != nil {
			return Result{}, err
		}
		c.result.Keys += int64(len(sightings))
		for key, s := range sightings {
			if s.isAstray || s.states[0] != s.states[1] {
				suspects[key] = &suspect{states: s.states}
			}
		}
		if len(suspects) >= maxSuspects || i == len(seen)-1 {
			if err := c.lookAgain(ctx, suspects); err != nil {
				return Result{}, err
			}
		}
	}
	slices.SortFunc(c.result.Differences, func(a, b Difference) int { return cmp.Or(cmp.Compare(a.DB, b.DB), cmp.Compare(a.Key, b.Key)) })
	c.result.Equal = c.result.Differing == 0
	return c.result, nil
}

func (c *comparison) survey(ctx context.Context, seen *ledger) error {
	reading, ctx := errgroup.WithContext(ctx)
	for side, store := range c.sides {
		reading.Go(func() error {
			shards, err := store.Shards(ctx)
			for _, shard := range shards {
				reading.Go(func() error { return c.surveyShard(ctx, side, shard, seen) })
			}
			return err
		})
	}
	return reading.Wait()
}

func (c *comparison) surveyShard(ctx context.Context, side int, shard source.Shard, seen *ledger) error {
	addr := shard.Addr
	link, err := c.sides[side].Snapshot(ctx, addr)
	if err != nil {
		return err
	}
	defer link.Close()
	snapshot := c.options.Progress.Reader(ctx, "reading "+addr, link.Snapshot, link.SnapshotBytes)
	r, err := rdb.NewReader(snapshot)
	for err == nil {
		var record *rdb.Record
		if record, err = r.Next(); err == nil && record.Kind == rdb.KindKey {
			err = c.note(side, &shard, record, seen)
		}
	}
	if err != io.EOF { //nolint:errorlint // a wrapped EOF is a lost connection, not the end of the file
		return fmt.Errorf("the snapshot of %s: %w", addr, err)
	}
	c.mu.Lock()
	c.result.NotCompared = rdb.MergeDropped(c.result.NotCompared, r.Dropped())
	c.mu.Unlock()
	_, err = io.Copy(io.Discard, snapshot)
	return err
}

func (c *comparison) note(side int, shard *source.Shard, record *rdb.Record, seen *ledger) error {
	db, chosen := record.DB, c.options.DB
	if chosen != importer.AllDatabases && c.sides[side].IsCluster {
		db = chosen
	}
	if chosen != importer.AllDatabases && db != chosen || draftname.Is(record.Key) {
		return nil
	}
	s, err := stateOf(record.Value, record.ExpireAt)
	if err != nil || s == (state{}) {
		return err
	}
	return seen.add(side, db, record.Key, s, !shard.Slots.Has(slots.ForKey(record.Key)))
}

// suspect is a key that has not been seen equal.
type suspect struct {
	states [2]state
	// stillSince is the first look that showed these states, and lookedAt the last.
	stillSince, lookedAt time.Time
}

// lookAgain empties suspects.
func (c *comparison) lookAgain(ctx context.Context, suspects map[source.Key]*suspect) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c.result.LookedAgain += int64(len(suspects))
	readers := [2]*source.KeyReader{c.sides[0].NewKeyReader(ctx), c.sides[1].NewKeyReader(ctx)}
	deadline := time.Now().Add(max(c.options.Patience, stillTime))
	for pause := firstPause; len(suspects) > 0; pause = min(2*pause, maxPause) {
		// The last look begins after the deadline, however long the others have taken.
		isLast := time.Now().After(deadline) && pause > firstPause
		for keys := range slices.Chunk(slices.Collect(maps.Keys(suspects)), lookKeys) {
			err := c.look(ctx, readers, keys, suspects)
			if _, isPassing := errors.AsType[source.Unreachable](err); err != nil && (!isPassing || isLast || source.IsDenial(err)) {
				return cmp.Or(context.Cause(ctx), err)
			}
		}
		for key, s := range suspects {
			if isStill := s.lookedAt.Sub(s.stillSince) >= stillTime; isStill || isLast {
				c.report(key, s.states, isStill)
				delete(suspects, key)
			}
		}
		if len(suspects) > 0 && !tick.Sleep(ctx, pause) {
			return context.Cause(ctx)
		}
	}
	return nil
}

// lookKeys keeps the two sides' reads of a key close together.
const lookKeys = 256

// look reads the reference first, so that a copy which follows it has the most time.
func (c *comparison) look(ctx context.Context, readers [2]*source.KeyReader, keys []source.Key, suspects map[source.Key]*suspect) error {
	states := map[source.Key][2]state{}
	for _, side := range []int{1, 0} {
		err := readers[side].Read(c.keysOn(side, keys), func(found *source.Found) error {
			if !found.Exists() {
				return nil
			}
			value, err := found.Value()
			both := states[found.Key]
			if err == nil {
				both[side], err = stateOf(value, found.ExpireAt)
			}
			states[found.Key] = both
			return err
		})
		if err != nil {
			_, _ = c.sides[side].Shards(ctx) // for the next look, after a failover
			return err
		}
	}
	now := time.Now()
	for _, key := range keys {
		s := suspects[key]
		if states[key] != s.states || s.stillSince.IsZero() {
			s.states, s.stillSince = states[key], now
		}
		if s.lookedAt = now; s.states[0] == s.states[1] {
			delete(suspects, key)
		}
	}
	return nil
}

// keysOn leaves out the keys of databases that a cluster lacks.
func (c *comparison) keysOn(side int, keys []source.Key) []source.Key {
	if !c.sides[side].IsCluster || c.options.DB != importer.AllDatabases {
		return keys
	}
	return slices.DeleteFunc(slices.Clone(keys), func(key source.Key) bool { return key.DB != 0 })
}

func (c *comparison) report(key source.Key, states [2]state, isStill bool) {
	kind := OtherExpiry
	switch own, reference := states[0], states[1]; {
	case !isStill:
		kind = Changing
	case own == state{}:
		kind = Missing
	case reference == state{}:
		kind = Extra
	case own.Type != reference.Type:
		kind = OtherType
	case own.Digest != reference.Digest:
		kind = OtherValue
	}
	if c.result.Differing++; c.result.Differing <= MaxListed {
		c.result.Differences = append(c.result.Differences, Difference{DB: key.DB, Key: key.Name, Kind: kind})
	}
}
