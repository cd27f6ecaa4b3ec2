package lua

// maxBlockItems is the most that one allocation takes from a block.
const maxBlockItems = 512

// block hands out a fixed number of items, and takes them all back at the end of a run.
type block[T any] struct {
	items []T
	used  int
}

// take returns nil if the items must come from Go's heap instead.
func (b *block[T]) take(count int) []T {
	end := b.used + count
	if end > len(b.items) || count > maxBlockItems {
		return nil
	}
	taken := b.items[b.used:end:end]
	b.used = end
	return taken
}

func (b *block[T]) reset() {
	clear(b.items[:b.used])
	b.used = 0
}

// blocks is where the first small objects of a run come from, about 140 KB in all. A
// typical script fits, and so gives Go's collector no work. The zero value has no room.
type blocks struct {
	bytes        block[byte]
	tables       block[Table]
	values       block[Value]
	nodes        block[node]
	functions    block[Function]
	upvalues     block[upvalue]
	upvalueLists block[*upvalue]
}

func (b *blocks) allocate() {
	b.bytes.items = make([]byte, 24<<10)
	b.tables.items = make([]Table, 256)
	b.values.items = make([]Value, 1536)
	b.nodes.items = make([]node, 1536)
	b.functions.items = make([]Function, 96)
	b.upvalues.items = make([]upvalue, 96)
	b.upvalueLists.items = make([]*upvalue, 256)
}

func (b *blocks) reset() {
	b.bytes.used = 0
	b.tables.reset()
	b.values.reset()
	b.nodes.reset()
	b.functions.reset()
	b.upvalues.reset()
	b.upvalueLists.reset()
}

// sweep empties the objects that a census did not reach, except for the tables from
// firstSpared on. To Go's collector a block is one object, so a dead table in it would
// keep all its contents alive.
func (b *blocks) sweep(census uint32, firstSpared int) {
	for i := range firstSpared {
		if t := &b.tables.items[i]; t.census != census {
			clearIfSmall(t.array)
			clearIfSmall(t.nodes)
			*t = Table{}
		}
	}
	for i := range b.functions.used {
		if f := &b.functions.items[i]; f.census != census {
			clear(f.upvalues)
			*f = Function{}
		}
	}
	for i := range b.upvalues.used {
		if u := &b.upvalues.items[i]; u.census != census {
			*u = upvalue{}
		}
	}
}

// clearIfSmall empties a table's part that is no longer used, in case it is in a block.
func clearIfSmall[T any](items []T) {
	if len(items) <= maxBlockItems {
		clear(items)
	}
}
