package scriptcmd

import "github.com/sluice/sluice/internal/engine/command"

// kill stops the script or function that has run longest, unless it has written.
func (f *family) kill(functions bool) func(*command.Call) {
	return func(c *command.Call) {
		oldest := f.oldestRun()
		switch {
		case oldest == nil:
			c.Out.Error("NOTBUSY No scripts in execution right now.")
		case oldest.isFunction != functions:
			c.Out.Error("BUSY Redis is busy running a script. You can only call " + oldest.killCommand() + " or SHUTDOWN NOSAVE.")
		case !oldest.state.CompareAndSwap(clean, killed) && oldest.state.Load() == written:
			c.Out.Error("UNKILLABLE Sorry the script already executed write commands against the dataset. " +
				"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")
		default:
			c.Out.OK()
		}
	}
}

func (f *family) oldestRun() (oldest *run) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for r := range f.running {
		if oldest == nil || r.startedAt.Before(oldest.startedAt) {
			oldest = r
		}
	}
	return oldest
}

func (r *run) killCommand() string {
	if r.isFunction {
		return "FUNCTION KILL"
	}
	return "SCRIPT KILL"
}
