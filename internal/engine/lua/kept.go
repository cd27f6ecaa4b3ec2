package lua

// Kept is a set of values that outlive the run that made them, with all that they refer
// to. The zero value is empty. It serves one run at a time, of any State.
//
// The first run that is given a Kept makes its objects on Go's heap, and calls
// [State.Keep]. Later runs use the blocks, as long as they only read those objects. The
// first one that changes any, and so may have stored a new object in an old one, leaves
// its blocks to the Kept. All runs after that use the heap.
type Kept struct {
	values []Value
	// filled says that the first run has ended, and changed that a later one has made a change.
	filled, changed bool
	usedBytes       int
	// blocks are those of the run that made the first change.
	blocks blocks
}

// Keep adds a value to the run's Kept. Only the Kept's first run may call it.
func (s *State) Keep(v Value) { s.kept.values = append(s.kept.values, v) }

// HasChanged reports whether any run but the first has changed one of the objects.
func (k *Kept) HasChanged() bool { return k.changed }

func (k *Kept) allowsBlocks() bool { return k == nil || k.filled && !k.changed }

// noteChange precedes a change to an object that is not sealed.
func (s *State) noteChange(h *header) {
	if h.guard == lasting {
		h.guard = unguarded
		s.kept.changed = true
	}
}

// finishKept follows a run that was not halted.
func (s *State) finishKept() {
	switch k := s.kept; {
	case k == nil:
	case !k.filled:
		k.usedBytes = s.takeCensus(lasting).sizeBytes
		k.filled = true
	case k.changed:
		if s.blocks.tables.items != nil {
			s.startNativeWork()
			s.Collect() // or the run's garbage would stay with the blocks
		}
		// What it has gained counts against the limit of the runs to come.
		k.usedBytes = s.memory.usedBytes
	}
}
