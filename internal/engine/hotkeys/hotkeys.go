// Package hotkeys finds the keys that get the most commands, in bounded memory. It
// watches the commands themselves, so it needs no eviction policy and visits no key.
package hotkeys

import (
	"cmp"
	"slices"
	"sync"

	"github.com/sluice/sluice/internal/base/work"
	"github.com/sluice/sluice/slots"
)

const (
	// stripes lets commands on different slots be counted in parallel.
	stripes = 16
	// keysPerStripe bounds the error: a key's count is short by at most 1/256 of its stripe's.
	keysPerStripe = 256
	// maxNameBytes of a key are kept. Keys that agree in those, and in their slot, count as one.
	maxNameBytes = 1024
)

// Key is a key, and the load that it has had at least.
type Key struct {
	Name string
	DB   int
	Slot slots.Slot
	work.Load
}

// Sample is a Misra-Gries summary. The zero value is empty, and safe for concurrent use.
type Sample struct{ stripes [stripes]stripe }

type identity struct {
	name string
	db   int
	slot slots.Slot
}

type stripe struct {
	mu       sync.Mutex
	keys     map[identity]*candidate
	commands int64
}

type candidate struct {
	load work.Load
	// credit falls when a key finds no room. At zero the candidate makes room.
	credit int64
}

// Add counts load towards a key. It keeps nothing of name.
func (s *Sample) Add(db int, name []byte, load work.Load) {
	slot := slots.ForKey(name)
	name = name[:min(len(name), maxNameBytes)]
	own := &s.stripes[slot%stripes]
	own.mu.Lock()
	defer own.mu.Unlock()
	own.commands += load.Commands
	found := own.keys[identity{string(name), db, slot}]
	if found == nil {
		if len(own.keys) == keysPerStripe && !own.makeRoom() {
			return
		}
		if own.keys == nil {
			own.keys = map[identity]*candidate{}
		}
		found = &candidate{}
		own.keys[identity{string(name), db, slot}] = found
	}
	found.credit += load.Commands
	found.load.Add(load)
}

// makeRoom takes as long as the additions that gave the credit which it takes away.
func (s *stripe) makeRoom() bool {
	for id, c := range s.keys {
		if c.credit--; c.credit <= 0 {
			delete(s.keys, id)
		}
	}
	return len(s.keys) < keysPerStripe
}

// Hottest returns the keys with the most commands first, and the count for all keys together.
func (s *Sample) Hottest(limit int) (keys []Key, commands int64) {
	for i := range s.stripes {
		own := &s.stripes[i]
		own.mu.Lock()
		for id, c := range own.keys {
			keys = append(keys, Key{id.name, id.db, id.slot, c.load})
		}
		commands += own.commands
		own.mu.Unlock()
	}
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Or(cmp.Compare(b.Commands, a.Commands), cmp.Compare(a.Name, b.Name)) })
	return keys[:min(len(keys), limit)], commands
}
