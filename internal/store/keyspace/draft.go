package keyspace

import (
	"crypto/rand"
	"maps"
	"slices"
	"strconv"

	"github.com/sluice/sluice/internal/base/draftname"
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/slots"
)

// IsDraft reports whether a key is a draft: a key under construction. A draft is stored,
// logged and saved like any other, so replicas and the AOF can follow it, but nothing lists,
// counts, announces or evicts it. Its name is what makes it one, until a RENAME in the log.
func IsDraft(key []byte) bool { return draftname.Is(key) }

// NewDraftName returns an unused name for a draft in a slot. It paces itself.
func NewDraftName(slot slots.Slot) []byte {
	name := []byte(draftname.Prefix + rand.Text())
	var pacer pace.Pacer
	for n, stem := int64(0), len(name); slots.ForKey(name) != slot; n++ { // one name in 16,384 fits
		name = strconv.AppendInt(name[:stem], n, 36)
		pacer.Step()
	}
	return name
}

func (t *table) addIfDraft(key []byte) {
	if IsDraft(key) {
		if t.drafts == nil {
			t.drafts = map[string]struct{}{}
		}
		t.drafts[string(key)] = struct{}{}
	}
}

func (t *table) removeIfDraft(r record) {
	if len(t.drafts) > 0 && IsDraft(r.key()) {
		delete(t.drafts, string(r.key()))
	}
}

// Drafts returns the names of a database's drafts, except those in hidden slots.
// The caller must hold no slot lock.
func (ks *Keyspace) Drafts(db int) (names []string) {
	if drafts, _ := readTotals(&ks.dbs[db], func(d *database) int64 { return d.drafts.Load() }); drafts == 0 {
		return nil
	}
	var pacer pace.Pacer
	for slot := range ks.slots {
		s := ks.lockSlot(slots.Slot(slot))
		if t := ks.tableLocked(db, slots.Slot(slot)); t != nil && !ks.hidden[slot] {
			names = slices.AppendSeq(names, maps.Keys(t.drafts))
		}
		s.mu.Unlock()
		pacer.Step()
	}
	return names
}
