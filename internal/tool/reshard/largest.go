package reshard

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/slots"
)

// surveyTimeout is for a node to visit all of its keys.
const surveyTimeout = 10 * time.Minute

// MaxListedKeys is the most that a node returns.
const MaxListedKeys = 1000

// Key is a key and its size. A string is one element.
type Key struct {
	Name     string     `json:"key"`
	DB       int        `json:"db"`
	Slot     slots.Slot `json:"slot"`
	Type     string     `json:"type"`
	Bytes    int64      `json:"bytes"`
	Elements int64      `json:"elements"`
	// Node is the address of the primary that has the key, unless it is in a file.
	Node string `json:"node,omitempty"`
}

// Largest is the largest keys and slots, largest first.
type Largest struct {
	Keys []Key `json:"keys"`
	// Slots is empty for a standalone server.
	Slots []SlotSize `json:"slots"`
}

func (l *Largest) keepKeys(count int) {
	slices.SortFunc(l.Keys, func(a, b Key) int { return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Name, b.Name)) })
	l.Keys = l.Keys[:min(count, len(l.Keys))]
}

func (l *Largest) keepSlots(all *sizes, count int) {
	l.Slots = slices.DeleteFunc(slices.Clone(all[:]), func(s SlotSize) bool { return s.Keys == 0 })
	slices.SortStableFunc(l.Slots, func(a, b SlotSize) int { return cmp.Compare(b.Bytes, a.Bytes) })
	l.Slots = l.Slots[:min(count, len(l.Slots))]
}

// Largest surveys a cluster, or a standalone server. Bytes are those in memory.
func (c *Cluster) Largest(ctx context.Context, count int) (Largest, error) {
	largest := Largest{Keys: []Key{}, Slots: []SlotSize{}}
	layout, err := c.layoutOrStandalone(ctx)
	if err != nil {
		return largest, err
	}
	for i := range layout {
		reply, err := c.do(ctx, surveyTimeout, layout[i].Primary.Addr, "MEMORY", "BIGKEYS", "LIMIT", count, "BYTES", 0).Result()
		if err != nil {
			return largest, err
		}
		largest.Keys = append(largest.Keys, recordOf(reply).bigKeys(layout[i].Primary.Addr)...)
	}
	largest.keepKeys(count)
	all, err := c.measure(ctx, layout, slots.Every())
	if err == nil {
		largest.keepSlots(all, count)
	}
	return largest, err
}

// LargestInFile surveys an RDB file. Bytes are those of the elements, uncompressed.
func LargestInFile(ctx context.Context, file io.Reader, count int, progress func(offset int64)) (Largest, error) {
	largest, all := Largest{Keys: []Key{}}, new(sizes)
	r, err := rdb.NewReader(file)
	if err != nil {
		return largest, err
	}
	for floor, reported := int64(0), int64(0); ; {
		next, err := r.Next()
		if err != nil || r.Offset()-reported >= progressBytes {
			reported = r.Offset()
			progress(reported)
		}
		switch _, damaged := errors.AsType[*rdb.Error](err); {
		case damaged || ctx.Err() != nil:
			return largest, cmp.Or(ctx.Err(), err)
		case err != nil:
			largest.keepKeys(count)
			largest.keepSlots(all, count)
			return largest, nil
		case next.Kind != rdb.KindKey:
			continue
		}
		key := Key{DB: next.DB, Slot: slots.ForKey(next.Key), Type: next.Value.Type().String()}
		if err := key.measure(next.Value); err != nil {
			return largest, err
		}
		all[key.Slot] = SlotSize{Slot: key.Slot, Keys: all[key.Slot].Keys + 1, Bytes: all[key.Slot].Bytes + key.Bytes + int64(len(next.Key))}
		if key.Bytes >= floor {
			key.Name = string(next.Key)
			largest.Keys = append(largest.Keys, key)
		}
		if len(largest.Keys) > 2*count {
			largest.keepKeys(count)
			floor = largest.Keys[count-1].Bytes + 1
		}
	}
}

// progressBytes of a file are read between reports.
const progressBytes = 1 << 20

// What a score and a stream id take.
const scoreBytes, idBytes = 8, 16

func (k *Key) measure(v *rdb.Value) error {
	add := func(bytes int) error {
		k.Elements, k.Bytes = k.Elements+1, k.Bytes+int64(bytes)
		return nil
	}
	element := func(text []byte) error { return add(len(text)) }
	switch v.Type() {
	case rdb.String:
		return v.ReadString(func(_ []byte, total int64) error {
			k.Elements, k.Bytes = 1, total
			return nil
		})
	case rdb.List:
		return v.ReadList(element)
	case rdb.Set:
		return v.ReadSet(element)
	case rdb.SortedSet:
		return v.ReadSortedSet(func(member []byte, _ float64) error { return add(len(member) + scoreBytes) })
	case rdb.Hash:
		return v.ReadHash(func(field, data []byte, _ int64) error { return add(len(field) + len(data)) })
	}
	return v.ReadStream(rdb.StreamVisitor{Entry: func(_ rdb.StreamID, fieldsAndValues [][]byte) error {
		bytes := idBytes
		for _, text := range fieldsAndValues {
			bytes += len(text)
		}
		return add(bytes)
	}})
}
