// Package keyspace stores keys, one table per hash slot and database, and
// decides who may touch which key when.
//
// All access goes through a [Tx], which holds its keys from Begin to End in one
// of two ways. A short transaction holds the locks of their slots. A long one
// claims the keys and locks a slot only for the instant of each access, so that
// it delays nobody but the clients of those keys. Either way its changes and
// their entry in the change log appear together.
//
// Tables are copy-on-write like the values in them, so [Keyspace.Freeze] takes a
// point-in-time view without touching a key. Whatever is too big to free on the
// spot goes to the lazy-free worker.
package keyspace

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/slots"
)

// Journal is the change log, as far as the keyspace writes to it.
type Journal interface {
	// Enabled is false while nobody consumes the log. It may change only inside
	// the cut of a Freeze or Swap, or before serving.
	Enabled() bool
	// Append copies RESP-encoded effects that start in firstDB and leave lastDB
	// selected, and returns their end offset. It runs under slot locks.
	Append(firstDB, lastDB int, effects []byte) int64
	// Adopt is Append for a large buffer, which the log keeps.
	Adopt(firstDB, lastDB int, effects []byte) int64
	// Settled returns the offset up to which replies need not wait.
	Settled() int64
	// AwaitDelivery waits until a write that follows offset would not queue behind it,
	// and reports whether that came within the limit.
	AwaitDelivery(offset int64, limit time.Duration) bool
	// End returns the offset of the latest effect.
	End() int64
}

// slotState is what a slot has in common across databases.
type slotState struct {
	// mu guards the fields below, the slot's tables and its hidden flag. It is held
	// for microseconds. Several are taken in slot order.
	mu slotLock
	// A reply about a key whose bit is in recentKeys may depend on the change log
	// up to recentOffset.
	recentKeys   atomic.Uint64
	recentOffset int64
	// traffic is nil unless keys of the slot are claimed, watched or waited for.
	traffic *traffic
}

// Keyspace is the data of one node.
type Keyspace struct {
	slots [slots.Count]slotState
	// lockedLately has the slots that have been locked since flushLocks last passed them, and
	// interesting those in which a key is watched or waited for.
	lockedLately, interesting slotMarks
	// A slot is hidden if it is staged, or foreign by SetHidden.
	hidden, foreign [slots.Count]bool
	staging         atomic.Pointer[Staging]
	dbs             []atomic.Pointer[database]

	store     *value.Store
	free      *lazyfree.Workers
	config    *config.Live
	journal   Journal
	observer  atomic.Pointer[Observer]
	libraries atomic.Pointer[Libraries]

	coordination
	// wideOffset is where the latest change to a whole database ends in the log.
	wideOffset              atomic.Int64
	follower, passiveExpiry atomic.Bool
	// clockSeconds is a coarse clock for access times.
	clockSeconds atomic.Int64
	// viewPermits holds a token for each open view.
	viewPermits  chan struct{}
	interests    atomic.Int64
	idleEvictors sync.Pool
	counters     counters
	guard        guard
	// loadingBytes is the size of the datasets that are being filled.
	loadingBytes       atomic.Int64
	housekeepingWanted chan struct{}

	stop       chan struct{}
	background sync.WaitGroup
}

// New returns an empty keyspace and starts its expiry and housekeeping.
func New(live *config.Live, free *lazyfree.Workers) *Keyspace {
	settings := live.Get()
	databases := settings.Databases
	if settings.ClusterEnabled {
		databases = 1
	}
	ks := &Keyspace{
		dbs:         make([]atomic.Pointer[database], databases),
		store:       value.NewStore(arena.New(), limitsOf(settings)),
		free:        free,
		config:      live,
		viewPermits: make(chan struct{}, maxOpenViews),
		stop:        make(chan struct{}),
	}
	ks.serialToken = make(chan struct{}, 1)
	ks.clockSeconds.Store(time.Now().Unix())
	ks.housekeepingWanted, ks.guard.wake = make(chan struct{}, 1), make(chan struct{}, 1)
	ks.guard.views.Store(newViewGeneration())
	ks.Replan()
	ks.store.Arena().AllowHugePages(!settings.DisableTHP)
	live.OnChange(func(_, next *config.Config) error {
		ks.store.SetLimits(limitsOf(next))
		ks.store.Arena().AllowHugePages(!next.DisableTHP)
		ks.Replan()
		return nil
	})
	ks.background.Go(ks.expireLoop)
	ks.background.Go(ks.housekeepingLoop)
	ks.background.Go(ks.guardLoop)
	return ks
}

func limitsOf(c *config.Config) value.Limits {
	return value.Limits{
		HashPackedEntries: c.HashMaxListpackEntries, HashPackedBytes: c.HashMaxListpackValue,
		SetPackedEntries: c.SetMaxListpackEntries, SetPackedBytes: c.SetMaxListpackValue,
		SetPackedIntegers: c.SetMaxIntsetEntries,
		ZSetPackedEntries: c.ZSetMaxListpackEntries, ZSetPackedBytes: c.ZSetMaxListpackValue,
		ListPacked: c.ListMaxListpackSize,
		PageBytes:  c.ValuePageBytes,
	}
}

// SetJournal connects the change log. Call it before any key is stored.
func (ks *Keyspace) SetJournal(journal Journal) { ks.journal = journal }

// Store returns the maker of this keyspace's values.
func (ks *Keyspace) Store() *value.Store { return ks.store }

// Databases returns the number of databases.
func (ks *Keyspace) Databases() int { return len(ks.dbs) }

// SetFollower says whether another node decides when keys expire or are evicted.
// A follower only hides its expired keys. Blocked clients are woken, to find out
// about the new role.
func (ks *Keyspace) SetFollower(follower bool) {
	if ks.follower.Swap(follower) != follower {
		ks.WakeWaiters(slots.Every())
	}
}

// IsFollower reports what SetFollower last said.
func (ks *Keyspace) IsFollower() bool { return ks.follower.Load() }

// Stop ends the background work, and makes every wait in Begin or Freeze fail.
func (ks *Keyspace) Stop() {
	select {
	case <-ks.stop:
	default:
		close(ks.stop)
	}
	ks.background.Wait()
}

// Close stops the keyspace and unmaps its memory. Every transaction must have
// ended, every view must be closed and the lazy-free worker must have stopped.
func (ks *Keyspace) Close() {
	ks.Stop()
	ks.store.Arena().Close()
}

// database returns a database, creating it for its first key.
func (ks *Keyspace) database(number int) *database { return ensureDatabase(&ks.dbs[number]) }

// tableLocked returns a slot's table, or nil if it has no keys.
func (ks *Keyspace) tableLocked(db int, slot slots.Slot) *table {
	if d := ks.dbs[db].Load(); d != nil {
		return d.tables[slot]
	}
	return nil
}
