package rebuild

import (
	"slices"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/value"
)

// Possible reports whether commands can build v. A dump can hold a stream whose ids and
// counts contradict each other, which they would refuse.
func Possible(v *value.Value) bool {
	if v.Kind() != value.KindStream {
		return true
	}
	s := v.Stream()
	history := s.History()
	if history.LastID.Before(history.MaxDeletedID) || history.EntriesAdded < int64(s.Len()) || s.Len() > 0 && s.FirstID().IsZero() {
		return false
	}
	for group := range s.Groups() {
		all := s.AllPending(group).Len()
		if group.EntriesRead < -1 || all > 0 && s.GroupPending(group, value.StreamID{Seq: 1}, history.LastID).Len() != all {
			return false
		}
	}
	return true
}

// stream leaves out when each consumer was last seen, which no command can set.
//
// A pending entry may have been deleted from the stream, and XCLAIM refuses such an id.
// It gets a stand-in entry until the groups have been built.
func (w *writer) stream(s *value.Stream) {
	deleted := deletedPending(s)
	w.entries(s, deleted)
	for group := range s.Groups() {
		w.group(s, group)
	}
	history := s.History()
	// Unlike XDEL, XTRIM leaves the greatest deleted id alone, which XSETID cannot set to zero.
	if s.Len() == 0 {
		w.begin("XTRIM").words("MAXLEN", "0").flush()
	} else {
		w.begin("XTRIM").words("MINID").id(s.FirstID()).flush()
		for _, id := range deleted {
			if s.FirstID().Before(id) && w.extend("XDEL") {
				w.id(id)
			}
		}
		w.flush()
	}
	w.begin("XSETID").id(history.LastID).words("ENTRIESADDED").number(history.EntriesAdded).words("MAXDELETEDID").id(history.MaxDeletedID)
}

// deletedPending returns the ids that are pending and have no entry, in order.
func deletedPending(s *value.Stream) (ids []value.StreamID) {
	var pacer pace.Pacer
	for group := range s.Groups() {
		for pending := range s.AllPending(group).All() {
			if _, found := s.Find(pending.ID); !found {
				ids = append(ids, pending.ID)
			}
			pacer.Step()
		}
	}
	slices.SortFunc(ids, func(a, b value.StreamID) int {
		pacer.Step()
		return a.Compare(b)
	})
	return slices.Compact(ids)
}

func (w *writer) entries(s *value.Stream, standIns []value.StreamID) {
	if s.Len() == 0 && len(standIns) == 0 {
		standIns = []value.StreamID{{Seq: 1}} // only XADD makes a stream without a group
	}
	standIn := func() {
		w.begin("XADD").id(standIns[0]).words("", "").flush()
		standIns = standIns[1:]
	}
	for entry := range s.All() {
		for len(standIns) > 0 && standIns[0].Before(entry.ID) {
			standIn()
		}
		w.begin("XADD").id(entry.ID)
		for field, data := range entry.All() {
			w.add(field, data)
		}
		if !w.flush() {
			return
		}
	}
	for len(standIns) > 0 {
		standIn()
	}
}

func (w *writer) group(s *value.Stream, group value.Group) {
	w.begin("XGROUP", "CREATE").add(group.Name).id(group.LastID).words("ENTRIESREAD").number(group.EntriesRead).flush()
	for consumer := range s.Consumers(group) {
		if !w.begin("XGROUP", "CREATECONSUMER").add(group.Name, consumer.Name).flush() {
			return
		}
		for pending := range s.AllOwned(consumer).All() {
			w.begin("XCLAIM").add(group.Name, consumer.Name).words("0").id(pending.ID)
			if !w.words("TIME").number(pending.At).words("RETRYCOUNT").number(pending.Count).words("FORCE", "JUSTID").flush() {
				return
			}
		}
	}
}

func (w *writer) id(id value.StreamID) *writer {
	w.bytes = id.AppendTo(w.bytes)
	return w.endArg()
}
