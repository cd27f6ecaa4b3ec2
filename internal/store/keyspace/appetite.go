package keyspace

import "time"

// When the arena's growth is rationed, only the clients that make it grow wait. The arena
// does not know who allocates, so a client is charged with the growth that happens while
// its commands run. Nearly all of that is its own.

const (
	// lightBytesPerSecond of growth never make a client wait. It may take a second's worth at once.
	lightBytesPerSecond = 128 << 10
	// maxChargeBytes keeps one coincidence with another client's growth from counting as heavy.
	maxChargeBytes = lightBytesPerSecond / 2
)

// appetite is a leaky bucket of the growth that one client has caused.
type appetite struct{ emptyAt time.Time }

func (a *appetite) charge(grownBytes int64, now time.Time) {
	owed := max(0, a.emptyAt.Sub(now)) + time.Duration(min(grownBytes, maxChargeBytes))*time.Second/lightBytesPerSecond
	a.emptyAt = now.Add(min(owed, 2*time.Second))
}

func (a *appetite) isHeavy(now time.Time) bool { return a.emptyAt.Sub(now) > time.Second }

// ArenaBytes returns the arena's resident memory, for ChargeGrowth. It costs one load.
func (tx *Tx) ArenaBytes() int64 { return tx.ks.store.Arena().ResidentBytes() }

// ChargeGrowth follows a command, and takes what ArenaBytes was before it.
func (tx *Tx) ChargeGrowth(beforeBytes int64) {
	if grown := tx.ArenaBytes() - beforeBytes; grown > 0 {
		tx.appetite.charge(grown, time.Now())
	}
}

// isHeavy reports whether a write of this client must wait its turn.
func (tx *Tx) isHeavy(wantBytes int64) bool {
	return wantBytes >= maxChargeBytes || tx.appetite.isHeavy(time.Now())
}
