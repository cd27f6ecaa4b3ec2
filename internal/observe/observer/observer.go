// Package observer makes status reports. Any node can: it takes the layout from
// its own view of the cluster, and asks the other nodes for their figures over
// the bus.
package observer

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/work"
	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/lazyfree"
	"github.com/sluice/sluice/replication"
	"github.com/sluice/sluice/slots"
	"github.com/sluice/sluice/slots/migration"
)

const (
	maxEvents = 50
	// reportLife bounds the work that any number of watchers can cause.
	reportLife = 250 * time.Millisecond
)

// Parts are what an Observer looks at.
type Parts struct {
	Config      *config.Live
	Info        *info.Registry
	Table       *command.Table
	Keys        *keyspace.Keyspace
	Replication *replication.Node
	Mover       *migration.Mover
	Workers     *lazyfree.Workers
	// Agent is nil outside cluster mode.
	Agent *cluster.Agent
	// Globals is used only in cluster mode.
	Globals Globals
	// IsOpen reports whether clients need no password.
	IsOpen func() bool
	// Users returns the rules of each user, and Libraries the source of each library, by name.
	Users, Libraries func() map[string]string
	SlotLoad         func(slots.Slot) work.Load
	// Addr returns where a standalone node serves clients.
	Addr func() string
}

// Globals is the node's part in the cluster's global entries.
type Globals interface {
	// IsBehind reports whether it has yet to apply some that it needs to serve.
	IsBehind() bool
	// Failures each complete a sentence that starts with the node's address.
	Failures() []string
}

// Observer reports on one node and its cluster. Its methods are safe for
// concurrent use once Attach has returned.
type Observer struct {
	parts   Parts
	ctx     context.Context
	started atomic.Bool

	report     cached[*status.Report]
	ownBigKeys cached[bigKeysAnswer]
	slotMap    cached[status.SlotMap]
	libraries  struct {
		mu      sync.Mutex
		of      *keyspace.Libraries
		digests map[string]string
	}

	mu     sync.Mutex
	events []status.Event // newest first; replaced on every change
}

// Attach must precede any other call but Specs. The observer works until ctx ends.
func (o *Observer) Attach(ctx context.Context, parts Parts) {
	o.ctx, o.parts = ctx, parts
	if parts.Agent != nil {
		parts.Agent.Bus().Handle(streamKind, o.answerPeer)
	}
}

// MarkStarted says that the node has loaded its data and taken its role.
func (o *Observer) MarkStarted() {
	o.started.Store(true)
	o.note(status.Event{Text: "This node started"})
}

// NoteEvents follows the cluster until the observer's context ends.
func (o *Observer) NoteEvents() {
	if o.parts.Agent == nil {
		return
	}
	view := o.parts.Agent.View()
	for last := o.layout(view); ; {
		select {
		case <-o.ctx.Done():
			return
		case <-view.Changed:
		}
		view = o.parts.Agent.View()
		next := o.layout(view)
		for _, change := range status.Changes(last, next) {
			o.note(change)
		}
		last = next
	}
}

func (o *Observer) note(event status.Event) {
	o.mu.Lock()
	defer o.mu.Unlock()
	event.At = time.Now()
	o.events = slices.Concat([]status.Event{event}, o.events[:min(len(o.events), maxEvents-1)])
}

// ownEvents returns a copy of what this node has seen, with the times at which it saw it.
func (o *Observer) ownEvents() []status.Event {
	o.mu.Lock()
	defer o.mu.Unlock()
	return append([]status.Event{}, o.events...)
}

// Report returns a recent report, which the caller must not change.
func (o *Observer) Report() *status.Report {
	return o.report.get(reportLife, func() *status.Report {
		var r *status.Report
		if o.parts.Agent == nil {
			r = o.standaloneReport()
		} else {
			r = o.clusterReport()
		}
		r.Version, r.At = status.Version, time.Now()
		listJobs(r)
		r.Diagnose()
		return r
	})
}

// Ready returns nil if clients should be sent to this node, or else why not.
func (o *Observer) Ready() error {
	switch {
	case o.ctx.Err() != nil:
		return errors.New("the node is shutting down")
	case !o.started.Load():
		return errors.New("the node is loading its data")
	case o.parts.Agent == nil:
		if s := o.parts.Replication.Status(); !s.Primary && s.Link != replication.LinkUp {
			return errors.New("the link to the primary is not up")
		}
		return nil
	}
	switch view := o.parts.Agent.View(); {
	case view.Trouble != "":
		return errors.New(view.Trouble)
	case view.Sickness != "":
		return errors.New(view.Sickness)
	case !view.Current || !view.IsInSync(view.Self):
		return errors.New("the node is not in sync with its shard")
	case o.parts.Globals.IsBehind():
		return errors.New("the node is applying the global entries of its cluster")
	case o.parts.Agent.IsJoining():
		return errors.New("the node is new, and the cluster is still choosing its voters")
	case !view.Covered && (o.parts.Config.Get().ClusterRequireFullCoverage || view.Slots.IsEmpty()):
		return errors.New("some slots have no owner")
	}
	return nil
}

// Specs returns the commands behind `sluice status`.
func (o *Observer) Specs() []command.Spec {
	const anytime = command.NoScript | command.Loading | command.Stale
	return command.Family("server", 0,
		command.Spec{Name: "sluice|status", Arity: 2, Flags: anytime | command.Admin, Tips: []string{"nondeterministic_output"},
			Summary: "Describes the whole cluster and what is wrong with it, in JSON.", Run: func(c *command.Call) {
				if text, err := json.Marshal(o.Report()); err != nil {
					c.ReplyOutcome(err)
				} else {
					c.Out.Bulk(text)
				}
			}},
		command.Spec{Name: "sluice|ready", Arity: 2, Flags: anytime,
			Summary: "Answers OK if clients should be sent to this node, or else says why not.", Run: func(c *command.Call) { c.ReplyOutcome(o.Ready()) }},
	)
}

// cached shares one result among callers that come close together.
type cached[T any] struct {
	mu     sync.Mutex // held while the value is made
	value  T
	madeAt time.Time
}

func (c *cached[T]) get(life time.Duration, produce func() T) T {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.madeAt) > life {
		c.value = produce()
		c.madeAt = time.Now()
	}
	return c.value
}
