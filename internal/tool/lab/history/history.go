// Package history is what an experiment records: the commands of its clients, and
// what the checks found wrong with them. Times count from the start of the workload.
package history

import (
	"time"

	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

// Action is what a command means to the checks.
type Action string

// The actions that write. Each write has its own positive value.
const (
	Create    Action = "create"    // a key that no other command sets
	Delete    Action = "delete"    // a created key
	Expire    Action = "expire"    // create a key that soon expires
	Overwrite Action = "overwrite" // a register
	Append    Action = "append"
	Increment Action = "increment"
	Transfer  Action = "transfer"
	Enqueue   Action = "enqueue"
	Dequeue   Action = "dequeue"
	Publish   Action = "publish" // add to a stream
	Deliver   Action = "deliver" // read from it as a group
	Confirm   Action = "confirm" // acknowledge a delivery
	Build     Action = "build"   // make a big key in one step
	Demolish  Action = "demolish"
	Grow      Action = "grow" // add to a big key
)

// The actions that the checks do not take for writes.
const (
	Read         Action = "read" // a register
	ReadBalances Action = "read-balances"
	ReadExpired  Action = "read-expired"
	Audit        Action = "audit" // read back a workload's data at the end
	Other        Action = "other"
)

// Op is one command as its client saw it.
type Op struct {
	Workload string          `json:"workload"`
	Action   Action          `json:"action"`
	Slot     int             `json:"slot"`
	Node     int             `json:"node"` // the last that was asked
	Command  string          `json:"command"`
	Reply    string          `json:"reply"`
	Outcome  loadgen.Outcome `json:"outcome"`
	Failure  string          `json:"failure,omitempty"` // the kind of error, unless the outcome is Done
	Sent     time.Duration   `json:"sent_ns"`
	Answered time.Duration   `json:"answered_ns"`

	// Value is what was written, taken or read.
	Value int64 `json:"value,omitempty"`
	// Number is the reply, if that is a number.
	Number   int64 `json:"number,omitempty"`
	Register int64 `json:"register,omitempty"`
	// Seen is the values that a read of several found. Its workload says what each list is.
	Seen [][]int64 `json:"seen,omitempty"`
	// Lost is set by the checks on an acknowledged write that is missing, with or without an excuse.
	Lost bool `json:"lost,omitempty"`
}

// IsWrite reports whether the command changes data that a check follows.
func (op *Op) IsWrite() bool {
	switch op.Action {
	case Read, ReadBalances, ReadExpired, Audit, Other:
		return false
	case Dequeue, Deliver:
		return op.Value != 0 || !op.IsDone()
	}
	return true
}

// IsDone reports whether the command was acknowledged.
func (op *Op) IsDone() bool { return op.Outcome == loadgen.Done }

// MayHaveRun reports whether the command was not refused.
func (op *Op) MayHaveRun() bool { return op.Outcome != loadgen.Refused }
