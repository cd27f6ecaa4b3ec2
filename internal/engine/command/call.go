package command

import (
	"context"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// Call is one execution of a command.
type Call struct {
	Spec *Spec
	// Args starts with the command's name. A handler may replace elements, which
	// then count for the log and for a retry after blocking.
	Args   [][]byte
	Out    *resp.Writer
	Tx     *keyspace.Tx
	Client *Client
	// Parent is the EXEC or script that this call is part of, or nil.
	Parent *Call
	// Pacer is for loops that follow Work or Tx.Long.
	Pacer Pacer

	// logged says that the handler has seen to the change log itself.
	logged bool
	// pushes says that CLIENT REPLY does not silence the reply.
	pushes bool
	block  blockRequest
	// building is the room that MayBuild has set aside, if any.
	building *budget.Loan
}

// Pacer paces a handler's loops, and does nothing while slot locks are held.
type Pacer struct {
	tx    *keyspace.Tx
	steps int
	pacer pace.Pacer
}

// shortSteps is how many elements a command may visit under its slots' locks.
const shortSteps = 512

// Step records a visit to an element. A command that makes many becomes long, so
// Step must not be called inside a callback that runs under a lock of its own.
func (p *Pacer) Step() { p.Steps(1) }

// Steps is Step for work that takes as long as n visits.
func (p *Pacer) Steps(n int) {
	if p.steps += n; p.steps > shortSteps {
		p.tx.Long()
		p.pacer.Steps(n)
	}
}

// Work announces that the handler is about to visit so many elements, and gives
// up the slot locks for a claim on its keys if that is many.
func (c *Call) Work(elements int) {
	if elements > shortSteps {
		c.Tx.Long()
	}
}

// Keyspace returns the node's keyspace.
func (c *Call) Keyspace() *keyspace.Keyspace { return c.Client.dispatcher.keys }

// Store returns the maker of values.
func (c *Call) Store() *value.Store { return c.Keyspace().Store() }

// Config returns the current configuration.
func (c *Call) Config() *config.Config { return c.Client.dispatcher.config.Get() }

// Table returns the command table.
func (c *Call) Table() *Table { return &c.Client.dispatcher.Table }

// Context ends when the client is killed or the node closes.
func (c *Call) Context() context.Context { return c.Client.ctx }

// Read borrows a key's value, which is missing or of the given kind. For another
// kind it replies with the error and reports false.
func (c *Call) Read(key []byte, kind value.Kind) (value.Value, bool) {
	var v value.Value
	if c.Spec.Flags.Has(Write) {
		v = c.Tx.Use(key)
	} else {
		v = c.Tx.Get(key)
	}
	return v, c.checkKind(&v, kind)
}

// Edit is Read for changing the value in place, as in Tx.Edit.
func (c *Call) Edit(key []byte, kind value.Kind) (*value.Value, bool) {
	v := c.Tx.Edit(key)
	return v, c.checkKind(v, kind)
}

// EditOrCreate is Edit that starts an empty value for a missing key. An empty
// string or stream stays, so check the arguments first.
func (c *Call) EditOrCreate(key []byte, kind value.Kind) (*value.Value, bool) {
	v, ok := c.Edit(key, kind)
	if ok && !v.Exists() {
		c.Tx.Create(key, v, kind)
	}
	return v, ok
}

func (c *Call) checkKind(v *value.Value, kind value.Kind) bool {
	if v.Exists() && v.Kind() != kind {
		c.Out.Error(ErrWrongType)
		return false
	}
	return true
}

// Changed announces a change to a key, as in Tx.Changed.
func (c *Call) Changed(key []byte, class keyspace.Class, event string) {
	c.Tx.Changed(key, class, event)
}

// Effect logs a command in place of this one, as in Tx.Effect. A handler may log
// several. It must have looked up its keys first, since that can log expiries.
func (c *Call) Effect(name string, argCount int) keyspace.Effect {
	c.logged = true
	return c.Tx.Effect(name, argCount)
}

// SkipLog keeps this command out of the change log.
func (c *Call) SkipLog() { c.logged = true }

// Push starts a reply that is a push of n elements, which a client gets even with its replies off.
func (c *Call) Push(n int) {
	c.pushes = true
	c.Out.Push(n)
}

// Child prepares a command that runs as part of this one and replies to out.
func (c *Call) Child(spec *Spec, args [][]byte, out *resp.Writer) Call {
	c.logged = true
	return Call{Spec: spec, Args: args, Out: out, Tx: c.Tx, Client: c.Client, Parent: c}
}

// InScript reports whether a script made this call.
func (c *Call) InScript() bool {
	return c.Parent != nil && c.Parent.Spec.Categories&CategoryScripting != 0
}
