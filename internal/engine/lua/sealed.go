package lua

const errSealed = "Attempt to modify a readonly table"

// Entry is a key and a value for NewSealedTable.
type Entry struct {
	Name  string
	Value Value
}

// Func returns the entry for a function that is written in Go.
func Func(name string, native Native) Entry { return Entry{name, NewNative(native).Value()} }

// NewSealedTable returns a table that programs cannot change. It belongs to no run, and
// may be shared by all, so its values and its metatable, which may be nil, must be
// likewise. Of two entries with one name, the later counts.
func NewSealedTable(meta *Table, entries ...Entry) *Table {
	s := &State{}
	s.begin(idleHost{}, maxLimitBytes, nil)
	t := s.NewTable(0, 0)
	for _, entry := range entries {
		s.RawSet(t, Name(entry.Name), entry.Value)
	}
	t.meta, t.guard = meta, sealed
	return t
}

// Rebind changes the value of an entry of a sealed table, which must not be shared.
// The value may belong to a run, if it is taken out again before the next one.
func (t *Table) Rebind(name, value Value) { t.nodes[t.find(name)].value = value }

type idleHost struct{}

func (idleHost) Poll(int) error { return nil }
