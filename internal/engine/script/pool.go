package script

import "sync"

// maxIdle bounds what one pool keeps.
const maxIdle = 16

// pool keeps things for reuse. Unlike a sync.Pool it never drops the latest, so calls that
// follow one another get the same one. The zero value is empty.
type pool[T any] struct {
	// mu guards idle.
	mu   sync.Mutex
	idle []*T
}

// take returns nil if the pool is empty.
func (p *pool[T]) take() *T {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.idle) - 1
	if last < 0 {
		return nil
	}
	taken := p.idle[last]
	p.idle[last], p.idle = nil, p.idle[:last]
	return taken
}

func (p *pool[T]) give(item *T) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) < maxIdle {
		p.idle = append(p.idle, item)
	}
}
