package value

import (
	"sync/atomic"

	"github.com/sluice/sluice/internal/store/arena"
)

// Limits says how far a collection grows as one packed page, and how big the
// pages of bigger values are.
type Limits struct {
	HashPackedEntries, HashPackedBytes int
	SetPackedEntries, SetPackedBytes   int
	// SetPackedIntegers replaces both of those while a set has only ever held integers.
	SetPackedIntegers                  int
	ZSetPackedEntries, ZSetPackedBytes int
	// ListPacked is list-max-listpack-size: entries if positive, else -1 for 4 KB
	// up to -5 for 64 KB.
	ListPacked int
	// PageBytes is the size at which a page of a big collection splits. Pages of
	// long strings, and the longest short string, are about four times that.
	PageBytes int
}

// DefaultLimits are Redis's thresholds, with pages of 4 KB.
func DefaultLimits() Limits {
	return Limits{
		HashPackedEntries: 512, HashPackedBytes: 64,
		SetPackedEntries: 128, SetPackedBytes: 64, SetPackedIntegers: 512,
		ZSetPackedEntries: 128, ZSetPackedBytes: 64,
		ListPacked: -2,
		PageBytes:  MaxPageBytes,
	}
}

// TinyLimits make the smallest values paged, so that tests reach the code for
// big ones.
func TinyLimits() Limits {
	return Limits{
		HashPackedEntries: 2, HashPackedBytes: 8,
		SetPackedEntries: 2, SetPackedBytes: 8, SetPackedIntegers: 3,
		ZSetPackedEntries: 2, ZSetPackedBytes: 8,
		ListPacked: 2,
		PageBytes:  MinPageBytes,
	}
}

// The range of Limits.PageBytes.
const (
	MinPageBytes = 16
	MaxPageBytes = 4096
)

// maxPackedBytes caps a packed page whatever the limits say, since every change
// to it may copy it under a lock.
const maxPackedBytes = 64 << 10

// Store makes values. It is safe for concurrent use.
type Store struct {
	arena  *arena.Arena
	limits atomic.Pointer[Limits]
}

// NewStore returns a store that allocates from a.
func NewStore(a *arena.Arena, limits Limits) *Store {
	s := &Store{arena: a}
	s.SetLimits(limits)
	return s
}

// Arena returns the arena that values live in.
func (s *Store) Arena() *arena.Arena { return s.arena }

// Limits returns the current limits, which the caller must not change.
func (s *Store) Limits() *Limits { return s.limits.Load() }

// SetLimits changes the limits. Existing values follow as they change.
func (s *Store) SetLimits(limits Limits) { s.limits.Store(&limits) }

// New returns an empty value of the given kind.
func (s *Store) New(kind Kind) Value { return Value{store: s, kind: kind} }
