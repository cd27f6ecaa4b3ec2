package scriptcmd

import (
	"bytes"
	"slices"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/script"
	"github.com/sluice/sluice/slots"
)

const errCrossSlot = "ERR Script attempted to access keys that do not hash to the same slot"

// namesOnlyKeys reports whether every key of a command, as a script's source writes it,
// is one that the script was given.
func (f *family) namesOnlyKeys(site script.CallSite) bool {
	words := make([][]byte, len(site.Words))
	for i, word := range site.Words {
		words[i] = []byte(word)
	}
	spec := f.Dispatcher.Lookup(words)
	if spec == nil || len(spec.Subcommands) > 0 || spec.MovableKeys() || spec.Flags.Has(command.HoldsEverything|command.ReadsKeyspace) {
		return false
	}
	final := len(words) - 1
	for _, keys := range spec.Keys {
		last := keys.Index + keys.Last
		if keys.Last < 0 && site.IsOpen {
			last = max(final, keys.Index)
		} else if keys.Last < 0 {
			last = len(words) + keys.Last
		}
		if site.IsOpen && last >= final && !site.IsKey[final] {
			return false
		}
		for i := keys.Index; i <= min(last, final); i += keys.Step {
			if !site.IsKey[i] {
				return false
			}
		}
	}
	return true
}

// AllowAnyKey implements script.Host. As a rule the plan has seen to it, but a function
// can be replaced between its plan and its run.
func (r *run) AllowAnyKey() error {
	if r.call.Config().ClusterEnabled {
		return nil
	}
	return r.call.Tx.BecomeSerial()
}

// TryAllowAnyKey implements script.Host.
func (r *run) TryAllowAnyKey() bool {
	return r.call.Config().ClusterEnabled || r.call.Tx.TryBecomeSerial()
}

// reachKeys takes hold of the command's keys, which the script need not have declared.
func (r *run) reachKeys() string {
	c := &r.child
	r.keys = c.Spec.AppendKeys(r.keys[:0], c.Args)
	defer clear(r.keys)
	isClustered := c.Config().ClusterEnabled
	for _, key := range r.keys {
		if isClustered && !r.program.Flags.Has(script.Undeclared|script.AllowCrossSlotKeys) {
			slot := int(slots.ForKey(key))
			if r.slot >= 0 && slot != r.slot {
				return errCrossSlot
			}
			r.slot = slot
		}
		if c.Tx.TryReach(key) {
			continue
		}
		r.becomeLong()
		if err := c.Tx.Reach(key); err != nil {
			return "ERR " + err.Error()
		}
	}
	if !isClustered || len(r.keys) == 0 {
		return ""
	}
	// A change of role must not stop a script half-way through the slot for which it was admitted.
	var objection string
	if !r.inAdmittedSlot() {
		objection = c.Route(r.keys, c.Spec.Flags)
	}
	// The first call spares the search of the declared keys, unless the slot is moving.
	if objection == "" && c.RouteUndeclared(r.keys, c.Spec.Flags) != "" {
		objection = c.RouteUndeclared(slices.DeleteFunc(r.keys, r.isDeclared), c.Spec.Flags)
	}
	switch objection {
	case "":
		return ""
	case command.ErrCrossSlot:
		return errCrossSlot
	}
	return "ERR Script attempted to access a non local key in a cluster node"
}

func (r *run) inAdmittedSlot() bool {
	for _, key := range r.keys {
		if int(slots.ForKey(key)) != r.admittedSlot {
			return false
		}
	}
	return true
}

func (r *run) isDeclared(key []byte) bool {
	return slices.ContainsFunc(r.declared, func(declared []byte) bool { return bytes.Equal(declared, key) })
}
