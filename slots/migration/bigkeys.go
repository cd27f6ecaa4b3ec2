package migration

import (
	"cmp"
	"slices"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

const (
	// maxPieceBytes takes the target a few milliseconds to store.
	maxPieceBytes = 1 << 20
	// maxNameBytes is how much of a big key's name is reported.
	maxNameBytes = 1024
)

// Thresholds say from which size a key is big.
type Thresholds struct{ Bytes, Elements int64 }

// ThresholdsOf returns the configured thresholds.
func ThresholdsOf(c *config.Config) Thresholds { return Thresholds{c.BigKeyBytes, c.BigKeyElements} }

// IsBig looks only at the counts that every value keeps.
func (t Thresholds) IsBig(v *value.Value) bool {
	bytes, elements := sizeOf(v)
	return bytes >= t.Bytes || elements >= t.Elements
}

// PieceBytes is the size of the pieces in which a big key moves.
func (t Thresholds) PieceBytes() int { return int(min(t.Bytes, maxPieceBytes)) }

// sizeOf takes a string for one element, and counts its zeros even where they
// take no memory, since they take time to read.
func sizeOf(v *value.Value) (bytes, elements int64) {
	if v.Kind() == value.KindString {
		return max(v.SizeBytes(), int64(v.Len())), 1
	}
	return v.SizeBytes(), int64(v.Len())
}

// BigKey describes a key by its size.
type BigKey struct {
	// Name is cut off after 1,024 bytes.
	Name            []byte
	DB              int
	Slot            slots.Slot
	Type            string
	Bytes, Elements int64
}

func describeKey(db int, entry *keyspace.Entry) BigKey {
	bytes, elements := sizeOf(&entry.Value)
	return BigKey{
		Name: slices.Clone(entry.Key[:min(len(entry.Key), maxNameBytes)]), DB: db, Slot: slots.ForKey(entry.Key),
		Type: entry.Value.Kind().String(), Bytes: bytes, Elements: elements,
	}
}

// keepLargest adds a key to a list that has the largest first, and returns at
// most limit of them. It does not change the list that it is given.
func keepLargest(list []BigKey, key BigKey, limit int) []BigKey {
	place, _ := slices.BinarySearchFunc(list, key, func(a, b BigKey) int { return cmp.Compare(b.Bytes, a.Bytes) })
	if place >= limit {
		return list
	}
	return slices.Concat(list[:place], []BigKey{key}, list[place:min(len(list), limit-1)])
}

// Largest returns the largest of the big keys in a view, largest first, and how
// many big keys there are. It visits every key, but no element.
func (t Thresholds) Largest(view *keyspace.View, limit int) (largest []BigKey, found int64) {
	for _, db := range view.Databases {
		for table, entry := range db.All() {
			if table.Hidden || !t.IsBig(&entry.Value) {
				continue
			}
			found++
			if bytes, _ := sizeOf(&entry.Value); len(largest) < limit || bytes > largest[len(largest)-1].Bytes {
				largest = keepLargest(largest, describeKey(db.Number, entry), limit)
			}
		}
	}
	return largest, found
}
