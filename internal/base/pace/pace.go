// Package pace keeps long jobs from delaying clients.
//
// Go polls the network only when a processor runs out of work, or every 10 ms.
// runtime.Gosched does not help, since the job itself is still work. A paced
// job instead parks on the network poller for an instant, so that every client
// whose request has arrived gets to run.
package pace

import "time"

const (
	// sliceDuration is how long a job runs between yields. A yield costs a few
	// microseconds on an idle server.
	sliceDuration = 250 * time.Microsecond
	// stepsPerClockRead makes the clock's cost negligible beside the steps.
	stepsPerClockRead = 256
)

var clockStart = time.Now()

// Pacer paces one job. The zero value is ready. A job of fewer than 256 steps
// never yields, and a longer one must not hold a lock that clients need.
type Pacer struct {
	steps    int
	sliceEnd time.Duration
}

// Step records a unit of work of up to about a microsecond.
func (p *Pacer) Step() { p.Steps(1) }

// Steps records n units of work.
func (p *Pacer) Steps(n int) {
	p.steps += n
	if p.steps >= stepsPerClockRead {
		p.Check()
	}
}

// Element records the handling of an element of so many bytes.
func (p *Pacer) Element(bytes int) { p.Steps(1 + bytes>>8) }

// Check yields if the slice is used up. Call it after each larger piece of work.
func (p *Pacer) Check() {
	p.steps = 0
	now := time.Since(clockStart)
	if now < p.sliceEnd {
		return
	}
	if p.sliceEnd != 0 {
		Yield()
		now = time.Since(clockStart)
	}
	p.sliceEnd = now + sliceDuration
}
