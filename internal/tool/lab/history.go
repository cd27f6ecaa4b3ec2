package lab

import (
	"strconv"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

// action is the kind of a recorded command.
type action uint8

const (
	create    action = iota // SET of a key that no other command writes
	overwrite               // SET of a register
	read                    // GET of a register
)

// Every write has its own positive value. These are what else a read can return.
const (
	absent  int64 = 0
	garbage int64 = -1
)

// operation is one command as its client saw it.
type operation struct {
	action  action
	outcome loadgen.Outcome
	// found says whether a created key existed at the end, once audited is set.
	audited, found bool
	group          int
	register       int64
	value          int64
	failure        string // the kind of error, unless the outcome is Done
	sent, answered time.Duration
}

func (op operation) isWrite() bool { return op.action != read }

func (op operation) isLost() bool { return op.audited && !op.found && op.outcome == loadgen.Done }

// isRevenant reports a write that exists although it was refused. A client that
// retried it would have applied it twice.
func (op operation) isRevenant() bool { return op.found && op.outcome == loadgen.Refused }

func valueIn(reply resp.Reply) int64 {
	if reply.Kind == resp.KindNull {
		return absent
	}
	value, err := strconv.ParseInt(reply.Text, 10, 64)
	if err != nil || value <= 0 {
		return garbage
	}
	return value
}
