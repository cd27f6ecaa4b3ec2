package btree

import (
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/arena"
	"github.com/sluice/sluice/internal/store/page"
)

// leafBuilder fills a new leaf from its first item to its last.
type leafBuilder struct {
	leaf  Leaf
	parts openLeaf
	// items and dataBytes count what has been added.
	items, dataBytes int
}

// newLeafBuilder makes a leaf, in the format of like, for exactly so many items and bytes of them.
func newLeafBuilder(a *arena.Arena, like Leaf, items, dataBytes int) (b leafBuilder) {
	owner := page.Owner{Arena: a}
	p := owner.New(dataBytes + items*startBytesFor(items, dataBytes))
	p.SetCount(items)
	p.SetFormat(like.Page().Format())
	b.leaf = Leaf(p)
	b.parts.open(b.leaf)
	return b
}

func (b *leafBuilder) addStart(start int) {
	putStart(b.parts.starts[b.items*b.parts.startBytes:], b.parts.startBytes, start)
	b.items++
}

func (b *leafBuilder) add(head, tail []byte) {
	b.addStart(b.dataBytes)
	b.dataBytes += pace.Copy(b.parts.data[b.dataBytes:], head)
	b.dataBytes += pace.Copy(b.parts.data[b.dataBytes:], tail)
}

func (b *leafBuilder) addRange(source *openLeaf, from, to int) {
	first := source.start(from)
	for i := from; i < to; i++ {
		b.addStart(b.dataBytes + source.start(i) - first)
	}
	b.dataBytes += copy(b.parts.data[b.dataBytes:], source.data[first:source.start(to)])
}
