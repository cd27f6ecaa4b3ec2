package conncmd

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
)

// pause is CLIENT PAUSE. Of overlapping pauses, the stricter mode and the later end hold.
type pause struct {
	// over is set while all commands are held, and is closed when that ends.
	over atomic.Pointer[chan struct{}]

	mu           sync.Mutex
	resumeWrites func() // nil if there is no pause
	until        time.Time
	timer        *time.Timer
}

// hold is a guard. A transaction or script that has started runs to its end.
func (p *pause) hold(c *command.Call) string {
	for over := p.over.Load(); over != nil && c.Parent == nil; over = p.over.Load() {
		if err := c.Client.Conn.Wait(*over, 0); err != nil {
			return "ERR the command was not run: " + err.Error()
		}
	}
	return ""
}

func (p *pause) start(c *command.Call) {
	if c.TooManyArgs(4) {
		return
	}
	if len(c.Args) == 4 && !c.Is(3, "write") && !c.Is(3, "all") {
		c.Out.Error("ERR CLIENT PAUSE mode must be WRITE or ALL")
		return
	}
	length, ok := c.TimeoutMillis(2)
	if !ok {
		return
	}
	resume, err := c.Keyspace().PauseWrites(c.Context())
	if err != nil {
		c.Out.Error("ERR " + err.Error())
		return
	}
	p.extend(resume, length, !c.Is(3, "write"))
	c.Out.OK()
}

func (p *pause) extend(resumeWrites func(), length time.Duration, everything bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.resumeWrites != nil {
		p.resumeWrites()
		p.timer.Stop()
		length = max(length, time.Until(p.until))
	}
	if everything {
		p.over.CompareAndSwap(nil, new(make(chan struct{})))
	}
	until := time.Now().Add(length)
	p.resumeWrites, p.until = resumeWrites, until
	p.timer = time.AfterFunc(length, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.until.Equal(until) {
			p.liftLocked()
		}
	})
}

func (p *pause) end(c *command.Call) {
	p.lift()
	c.Out.OK()
}

func (p *pause) lift() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.liftLocked()
}

func (p *pause) liftLocked() {
	if p.resumeWrites == nil {
		return
	}
	p.timer.Stop()
	p.resumeWrites()
	p.resumeWrites = nil
	if over := p.over.Swap(nil); over != nil {
		close(*over)
	}
}
