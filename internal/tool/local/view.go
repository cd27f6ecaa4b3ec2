package local

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
)

// Member is one line of CLUSTER NODES.
type Member struct {
	ID        string
	Addr      string
	Flags     []string
	PrimaryID string   // empty for a primary
	Slots     []string // "5" or "0-99"; slots in transit are left out
}

// Has reports whether the member carries a flag, such as "myself" or "fail".
func (m Member) Has(flag string) bool { return slices.Contains(m.Flags, flag) }

// InShard reports whether the member has slots or a primary.
func (m Member) InShard() bool { return len(m.Slots) > 0 || m.PrimaryID != "" }

// Owns reports whether the member serves a slot.
func (m Member) Owns(slot int) bool {
	for first, last := range m.Runs() {
		if first <= slot && slot <= last {
			return true
		}
	}
	return false
}

// Runs yields the first and the last slot of each run that the member serves.
func (m Member) Runs() iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for _, span := range m.Slots {
			from, to, isRange := strings.Cut(span, "-")
			if !isRange {
				to = from
			}
			first, _ := strconv.Atoi(from)
			last, _ := strconv.Atoi(to)
			if !yield(first, last) {
				return
			}
		}
	}
}

// View is the cluster as one node sees it, ordered by address.
type View []Member

// View asks the server for CLUSTER NODES.
func (s *Server) View(ctx context.Context) (View, error) {
	text, err := s.Do(ctx, "CLUSTER", "NODES").Text()
	if err != nil {
		return nil, fmt.Errorf("CLUSTER NODES on %s: %w", s.Addr(), err)
	}
	var view View
	for line := range strings.Lines(strings.TrimSpace(text)) {
		fields := strings.Fields(line)
		if len(fields) < 8 {
			return nil, fmt.Errorf("CLUSTER NODES on %s: malformed line %q", s.Addr(), line)
		}
		member := Member{ID: fields[0], Flags: strings.Split(fields[2], ","), PrimaryID: strings.Trim(fields[3], "-")}
		member.Addr, _, _ = strings.Cut(fields[1], "@")
		member.Slots = slices.DeleteFunc(fields[8:], func(span string) bool { return span[0] == '[' })
		view = append(view, member)
	}
	slices.SortFunc(view, func(a, b Member) int { return cmp.Or(strings.Compare(a.Addr, b.Addr), strings.Compare(a.ID, b.ID)) })
	return view, nil
}

// At returns the member at an address. If a node has come back there under
// a new id, it prefers the one that is not taken for dead.
func (v View) At(addr string) (Member, bool) {
	if live, found := v.find(func(m Member) bool { return m.Addr == addr && !m.Has("fail") }); found {
		return live, true
	}
	return v.find(func(m Member) bool { return m.Addr == addr })
}

// Self returns the member whose view it is.
func (v View) Self() (Member, bool) {
	return v.find(func(m Member) bool { return m.Has("myself") })
}

// WithID returns the member with a node id.
func (v View) WithID(id string) (Member, bool) {
	return v.find(func(m Member) bool { return m.ID == id })
}

// Owner returns the member that serves a slot.
func (v View) Owner(slot int) (Member, bool) {
	return v.find(func(m Member) bool { return m.Owns(slot) })
}

func (v View) find(match func(Member) bool) (Member, bool) {
	if i := slices.IndexFunc(v, match); i >= 0 {
		return v[i], true
	}
	return Member{}, false
}

// layout is the part of a view on which all nodes come to agree.
func (v View) layout() string {
	var text strings.Builder
	for _, m := range v {
		fmt.Fprintln(&text, m.ID, m.Addr, m.PrimaryID, m.Slots)
	}
	return text.String()
}
