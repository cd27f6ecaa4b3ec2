package value

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// streamModel is a stream as plain data. Consumers are known as "group/name".
type streamModel struct {
	ids       []StreamID
	entries   []string
	groups    map[string]StreamID
	consumers map[string]int64
	pending   map[pendingModelKey]pendingModel
}

type pendingModelKey struct {
	group string
	id    StreamID
}

type pendingModel struct {
	owner string
	Delivery
}

func newStreamModel() streamModel {
	return streamModel{groups: map[string]StreamID{}, consumers: map[string]int64{}, pending: map[pendingModelKey]pendingModel{}}
}

func (m streamModel) heldBy(s *Stream) bool {
	got := newStreamModel()
	for entry := range s.All() {
		var text []string
		for field, data := range entry.All() {
			text = append(text, string(field), string(data))
		}
		got.ids, got.entries = append(got.ids, entry.ID), append(got.entries, strings.Join(text, ","))
	}
	owned := map[pendingModelKey]pendingModel{}
	for g := range s.Groups() {
		got.groups[string(g.Name)] = g.LastID
		for p := range s.AllPending(g).All() {
			got.pending[pendingModelKey{string(g.Name), p.ID}] = pendingModel{string(p.Owner), p.Delivery}
		}
		for c := range s.Consumers(g) {
			got.consumers[string(g.Name)+"/"+string(c.Name)] = c.SeenAt
			for p := range s.AllOwned(c).All() {
				owned[pendingModelKey{string(g.Name), p.ID}] = pendingModel{string(c.Name), p.Delivery}
			}
		}
	}
	return slices.Equal(got.ids, m.ids) && slices.Equal(got.entries, m.entries) && maps.Equal(got.groups, m.groups) &&
		maps.Equal(got.consumers, m.consumers) && maps.Equal(got.pending, m.pending) && maps.Equal(owned, m.pending)
}

func (m *streamModel) cutEntries(r *modelRun, s *Stream) {
	from, to := r.span(len(m.ids))
	r.discard(s.Cut(from, to))
	m.ids, m.entries = slices.Delete(m.ids, from, to), slices.Delete(m.entries, from, to)
}

func (m *streamModel) changeEntries(r *modelRun, s *Stream) {
	if r.IntN(5) == 0 {
		m.cutEntries(r, s)
		return
	}
	id, _ := s.History().LastID.Next()
	if r.IntN(3) == 0 {
		id = StreamID{Millis: id.Millis + 1}
	}
	var text [][]byte
	for range 1 + r.IntN(3) {
		text = append(text, []byte([]string{"a", "a", "", "field"}[r.IntN(4)]), []byte(r.word()))
	}
	s.Append(id, text)
	m.ids, m.entries = append(m.ids, id), append(m.entries, string(bytes.Join(text, []byte(","))))

	sought := StreamID{r.Uint64N(id.Millis + 2), r.Uint64N(3)}
	want, exists := slices.BinarySearchFunc(m.ids, sought, StreamID.Compare)
	if position, found := s.Find(sought); position != want || found != exists {
		r.t.Fatalf("Find(%v) = %d, %v; want %d, %v", sought, position, found, want, exists)
	}
}

func (m *streamModel) changeGroups(r *modelRun, s *Stream) {
	group, name, id := strings.Repeat("g", r.IntN(3)), fmt.Sprint("c", r.IntN(4)), StreamID{r.Uint64N(40), r.Uint64N(3)}
	g, _ := s.AddGroup([]byte(group), StreamID{}, 0)
	c, _ := s.AddConsumer(g, []byte(name), 0)
	g.LastID, c.SeenAt = id, r.Int64()
	s.UpdateGroup(g)
	s.UpdateConsumer(c)
	m.groups[group], m.consumers[group+"/"+name] = id, c.SeenAt

	key := pendingModelKey{group, id}
	switch action := r.IntN(200); {
	case action == 0:
		r.discard(s.RemoveGroup(g))
		delete(m.groups, group)
		maps.DeleteFunc(m.consumers, func(k string, _ int64) bool { return strings.HasPrefix(k, group+"/") })
		maps.DeleteFunc(m.pending, func(k pendingModelKey, _ pendingModel) bool { return k.group == group })
	case action < 4:
		r.discard(s.RemoveConsumer(c))
		delete(m.consumers, group+"/"+name)
		maps.DeleteFunc(m.pending, func(k pendingModelKey, p pendingModel) bool { return k.group == group && p.owner == name })
	case action < 50:
		if _, want := m.pending[key]; s.Acknowledge(g, id) != want {
			r.t.Fatalf("Acknowledge(%v) is not %v", id, want)
		}
		delete(m.pending, key)
	default:
		m.pending[key] = pendingModel{name, Delivery{r.Int64(), r.Int64()}}
		s.Assign(c, id, m.pending[key].Delivery)
	}
}

func TestStreamAgreesWithPlainData(t *testing.T) {
	runModel(t, KindStream, func(r *modelRun) (func(), func() func(*Value) bool) {
		m := newStreamModel()
		step := func() {
			if r.IntN(2) == 0 {
				m.changeEntries(r, r.value.Stream())
			} else {
				m.changeGroups(r, r.value.Stream())
			}
		}
		return step, func() func(*Value) bool {
			frozen := streamModel{slices.Clone(m.ids), slices.Clone(m.entries), maps.Clone(m.groups), maps.Clone(m.consumers), maps.Clone(m.pending)}
			return func(v *Value) bool { return frozen.heldBy(v.Stream()) }
		}
	})
}
