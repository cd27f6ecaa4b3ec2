package replication

import "sync/atomic"

// signal wakes any number of goroutines, and costs one load when none waits.
type signal struct {
	pending atomic.Pointer[chan struct{}]
}

// next returns a channel that the next notify closes. Take it before testing the
// condition that you wait for.
func (s *signal) next() <-chan struct{} {
	for {
		if pending := s.pending.Load(); pending != nil {
			return *pending
		}
		fresh := make(chan struct{})
		s.pending.CompareAndSwap(nil, &fresh)
	}
}

func (s *signal) notify() {
	if s.pending.Load() == nil {
		return
	}
	if pending := s.pending.Swap(nil); pending != nil {
		close(*pending)
	}
}
