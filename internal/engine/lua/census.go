package lua

import (
	"slices"
	"sync/atomic"
)

// minSharedStringBytes is the length from which a string counts once. A shorter one
// counts for each reference to it, which is cheaper than remembering it.
const minSharedStringBytes = 64

// maxCensusDepth bounds the recursion of a census.
const maxCensusDepth = 200

// lastCensus numbers the censuses of all States, since a Kept moves between them.
var lastCensus atomic.Uint32

// census measures all that a run can reach.
type census struct {
	s         *State
	number    uint32
	sizeBytes int
	// guard is given to the objects that are reached.
	guard guard
	depth int
	// pending holds the objects that were too deep to look into at once.
	pending     []Value
	seenStrings map[uintptr]struct{}
	seenChunks  map[*Chunk]struct{}
}

func (s *State) takeCensus(guard guard) *census {
	c := &census{s: s, guard: guard, seenStrings: map[uintptr]struct{}{}, seenChunks: map[*Chunk]struct{}{}}
	for c.number == 0 { // which new objects have
		c.number = lastCensus.Add(1)
	}
	c.sizeBytes = cap(s.scratch)
	if s.kept != nil {
		c.reachAll(s.kept.values)
	}
	if guard != lasting {
		s.running.thread = s.thread
		c.reach(s.running.Value())
		c.reach(s.thrown)
		c.reachAll(s.memory.inHand[:])
		if s.Globals != nil {
			c.visitTable(s.Globals) // it is sealed, but may have been rebound
		}
	}
	for len(c.pending) > 0 {
		object := c.pending[len(c.pending)-1]
		c.pending = c.pending[:len(c.pending)-1]
		c.visit(object)
	}
	return c
}

func (c *census) visit(object Value) {
	c.depth++
	switch object.Type() {
	case TypeTable:
		c.visitTable(object.Table())
	case TypeFunction:
		c.visitFunction(object.Function())
	case TypeThread:
		c.visitCoroutine(object.Coroutine())
	}
	c.depth--
}

// isNew marks an object, and reports whether this is the first time.
func (c *census) isNew(h *header) bool {
	if h.guard == sealed || h.census == c.number {
		return false
	}
	h.census = c.number
	if c.guard == lasting {
		h.guard = lasting
	}
	return true
}

func (c *census) reach(v Value) {
	c.s.Spend(2)
	var h *header
	switch v.Type() {
	case TypeString:
		c.countString(v)
	case TypeTable:
		h = &v.Table().header
	case TypeFunction:
		h = &v.Function().header
	case TypeThread:
		h = &v.Coroutine().header
	}
	if h == nil || !c.isNew(h) {
		return
	}
	if c.depth < maxCensusDepth {
		c.visit(v)
	} else {
		c.pending = append(c.pending, v)
	}
}

func (c *census) reachAll(values []Value) {
	for _, v := range values {
		c.reach(v)
	}
}

func (c *census) countString(v Value) {
	if v.length() >= minSharedStringBytes {
		if _, seen := c.seenStrings[v.Address()]; seen {
			return
		}
		c.seenStrings[v.Address()] = struct{}{}
		c.s.Spend(16)
	}
	c.sizeBytes += v.length()
}

func (c *census) visitTable(t *Table) {
	c.sizeBytes += tableBytes + cap(t.array)*valueBytes + len(t.nodes)*nodeBytes
	if t.meta != nil {
		c.reach(t.meta.Value())
	}
	c.reachAll(t.array)
	for i := range t.nodes {
		c.reach(t.nodes[i].key)
		c.reach(t.nodes[i].value)
	}
}

func (c *census) visitFunction(f *Function) {
	c.sizeBytes += functionBytes + len(f.upvalues)*pointerBytes
	if f.prototype != nil && f.prototype.chunk.belongsToRun {
		chunk := f.prototype.chunk
		if _, seen := c.seenChunks[chunk]; !seen {
			c.seenChunks[chunk] = struct{}{}
			c.sizeBytes += chunk.sizeBytes
		}
	}
	for _, u := range f.upvalues {
		c.visitUpvalue(u)
	}
}

func (c *census) visitUpvalue(u *upvalue) {
	if !c.isNew(&u.header) {
		return
	}
	c.sizeBytes += upvalueBytes
	c.reach(u.closed)
	if u.owner != nil {
		c.reach(u.owner.Value())
	}
}

func (c *census) visitCoroutine(co *Coroutine) {
	c.sizeBytes += coroutineBytes + len(co.stack)*valueBytes + cap(co.frames)*frameBytes
	if co.resumer != nil {
		c.reach(co.resumer.Value())
	}
	inUse := co.extent()
	c.reachAll(co.stack[:inUse])
	// What returned calls have left behind must not keep anything alive.
	clearInPieces(c.s, co.stack[inUse:])
	clearInPieces(c.s, co.frames[len(co.frames):cap(co.frames)])
	for _, u := range co.open {
		c.visitUpvalue(u)
	}
}

func clearInPieces[T any](s *State, items []T) {
	for piece := range slices.Chunk(items, PieceBytes/valueBytes) {
		clear(piece)
		s.Spend(len(piece) / 4)
	}
}
