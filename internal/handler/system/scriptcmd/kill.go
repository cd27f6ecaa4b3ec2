package scriptcmd

import (
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
)

// longRuns lists the scripts that have become long. A short one ends before anybody could
// ask for it.
type longRuns struct {
	// mu guards runs. A run is reused once it has been removed, so it may be looked at only under mu.
	mu sync.Mutex
	// runs has the oldest first.
	runs []*run
}

func (l *longRuns) add(r *run) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.runs = append(l.runs, r)
}

func (l *longRuns) remove(r *run) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i := slices.Index(l.runs, r)
	l.runs = slices.Delete(l.runs, i, i+1)
}

// visit calls use with the runs, oldest first, which it must not keep.
func (l *longRuns) visit(use func(runs []*run)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	use(l.runs)
}

// tryKill makes a script stop at its next poll or write, unless it has written already.
func (r *run) tryKill() bool {
	return r.state.CompareAndSwap(clean, killed) || r.state.Load() != written
}

// longReadTime spares the scripts that are only passing through when readers are stopped.
const longReadTime = 50 * time.Millisecond

// stopLongReaders clears the way for the primary's changes, or for a change of role.
func (f *family) stopLongReaders() {
	f.longRuns.visit(func(runs []*run) {
		for _, r := range runs {
			if time.Since(r.longSince) > longReadTime {
				r.state.CompareAndSwap(clean, displaced)
			}
		}
	})
}

// culprit returns the run that has gone on longest, or nil. It prefers one that is not
// waiting, since an older one may be waiting for that, and could not end before it.
func culprit(runs []*run) *run {
	if len(runs) == 0 {
		return nil
	}
	return runs[max(0, slices.IndexFunc(runs, func(r *run) bool { return !r.call.Tx.IsWaiting() }))]
}

// kill stops the script or function that has run longest, unless it has written.
func (f *family) kill(functions bool) func(*command.Call) {
	return func(c *command.Call) {
		f.longRuns.visit(func(runs []*run) {
			switch r := culprit(runs); {
			case r == nil:
				c.Out.Error("NOTBUSY No scripts in execution right now.")
			case r.isFunction != functions:
				c.Out.Error("BUSY Redis is busy running a script. You can only call " + r.killCommand() + " or SHUTDOWN NOSAVE.")
			case !r.tryKill():
				c.Out.Error("UNKILLABLE Sorry the script already executed write commands against the dataset. " +
					"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")
			default:
				c.Out.OK()
			}
		})
	}
}

func (r *run) killCommand() string {
	if r.isFunction {
		return "FUNCTION KILL"
	}
	return "SCRIPT KILL"
}
