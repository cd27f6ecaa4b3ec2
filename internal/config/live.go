package config

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

// Live is the configuration of a running node.
type Live struct {
	current atomic.Pointer[Config]
	listed  atomic.Pointer[listing]

	// mu serializes changes and rewrites, and guards hooks. Get does not take it.
	mu    sync.Mutex
	hooks []func(old, next *Config) error
}

// NewLive publishes c, which the caller must not change afterwards.
func NewLive(c *Config) *Live {
	l := &Live{}
	l.current.Store(c)
	return l
}

// Get returns the current snapshot, at the cost of one atomic load.
func (l *Live) Get() *Config { return l.current.Load() }

// OnChange registers a hook that runs after every change, when Get already
// returns next. If a hook fails, the change is undone: the hooks that ran before
// it are called again with the arguments swapped. A hook may call only Get.
func (l *Live) OnChange(hook func(old, next *Config) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hooks = append(l.hooks, hook)
}

// Update publishes a copy of the configuration as edit leaves it, for commands
// such as REPLICAOF. Edit must replace slices, not write into them.
func (l *Live) Update(edit func(*Config)) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	next := l.Get().clone()
	edit(next)
	return l.publishLocked(next)
}

func (l *Live) publishLocked(next *Config) error {
	old := l.current.Swap(next)
	for i, hook := range l.hooks {
		err := hook(old, next)
		if err == nil {
			continue
		}
		l.current.Store(old)
		for _, undo := range slices.Backward(l.hooks[:i]) {
			if undoErr := undo(next, old); undoErr != nil {
				err = fmt.Errorf("%w; restoring the old value failed too: %w", err, undoErr)
			}
		}
		return err
	}
	return nil
}
