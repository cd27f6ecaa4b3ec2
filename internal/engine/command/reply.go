package command

import (
	"bytes"
	"strings"
)

// Error replies that many commands share.
const (
	ErrSyntax         = "ERR syntax error"
	ErrWrongType      = "WRONGTYPE Operation against a key holding the wrong kind of value"
	ErrNotInteger     = "ERR value is not an integer or out of range"
	ErrNotFloat       = "ERR value is not a valid float"
	ErrNoSuchKey      = "ERR no such key"
	ErrOOM            = "OOM command not allowed when used memory > 'maxmemory'."
	ErrCrossSlot      = "CROSSSLOT Keys in request don't hash to the same slot"
	ErrNoSuchDatabase = "ERR DB index is out of range"
	ErrLoading        = "LOADING Redis is loading the dataset in memory"
	ErrRoleChanged    = "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)"
)

// maxEchoBytes is how much of a client's text an error repeats.
const maxEchoBytes = 128

// Echo returns as much of an argument as an error should repeat.
func Echo(arg []byte) string {
	arg, _, _ = bytes.Cut(arg[:min(len(arg), maxEchoBytes)], []byte{0})
	return string(arg)
}

// ArityError returns the reply to a wrong number of arguments.
func ArityError(spec *Spec) string {
	return "ERR wrong number of arguments for '" + spec.Name + "' command"
}

// SubcommandSyntaxError replies as Redis does to a subcommand's malformed arguments.
func (c *Call) SubcommandSyntaxError() {
	c.Out.Errorf("ERR unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.", Echo(c.Args[1]), strings.ToUpper(c.Spec.Parent.Name))
}

// ReplyOutcome replies OK, or with err under the code ERR.
func (c *Call) ReplyOutcome(err error) {
	if err != nil {
		c.Out.Error("ERR " + err.Error())
	} else {
		c.Out.OK()
	}
}

// Flag replies with 1 or 0, in either protocol.
func (c *Call) Flag(set bool) {
	if set {
		c.Out.Int(1)
	} else {
		c.Out.Int(0)
	}
}
