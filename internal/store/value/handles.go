package value

import (
	"sync"
	"sync/atomic"
)

const handlesPerGroup = 1024

// handleTable numbers the headers of big values, so that off-heap records can
// refer to them without hiding a pointer from the collector.
type handleTable struct {
	// groups only grows, and is read without the lock.
	groups atomic.Pointer[[]*[handlesPerGroup]paged]

	// mu guards last, unused and changes to groups.
	mu     sync.Mutex
	last   uint32
	unused []uint32
}

func (t *handleTable) cell(handle uint32) *paged {
	return &(*t.groups.Load())[handle/handlesPerGroup][handle%handlesPerGroup]
}

func (t *handleTable) add(big paged) uint32 {
	t.mu.Lock()
	defer t.mu.Unlock()
	var handle uint32
	if n := len(t.unused); n > 0 {
		handle, t.unused = t.unused[n-1], t.unused[:n-1]
	} else {
		t.last++
		handle = t.last
		t.growLocked(handle)
	}
	*t.cell(handle) = big
	return handle
}

func (t *handleTable) growLocked(handle uint32) {
	var groups []*[handlesPerGroup]paged
	if current := t.groups.Load(); current != nil {
		groups = *current
	}
	if int(handle/handlesPerGroup) == len(groups) {
		grown := append(groups, new([handlesPerGroup]paged))
		t.groups.Store(&grown)
	}
}

func (t *handleTable) remove(handle uint32) {
	if handle == 0 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	*t.cell(handle) = nil
	t.unused = append(t.unused, handle)
}

func (t *handleTable) count() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return int(t.last) - len(t.unused)
}
