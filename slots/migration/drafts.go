package migration

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/piece"
	"github.com/sluice/sluice/slots"
)

const (
	// draftIdleLimit ends a draft whose sender is connected but silent.
	draftIdleLimit = 10 * time.Minute
	// draftSweepInterval is how soon a draft that nobody is building is deleted.
	draftSweepInterval = tick.Chores
)

var errDraftGone = errors.New("the pieces of the key are gone")

// Draft is a key that a connection is building, piece by piece, out of sight.
type Draft struct {
	// Name is what it is stored under.
	Name   []byte
	tenure uint64
}

// openDrafts maps the names of the drafts being built to when they were last used.
// Any other draft was abandoned, or came with a failover or a restart.
type openDrafts struct {
	mu     sync.Mutex
	usedAt map[string]time.Time
}

// renew reports whether the draft is still open.
func (o *openDrafts) renew(name []byte) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	_, open := o.usedAt[string(name)]
	if open {
		o.usedAt[string(name)] = time.Now()
	}
	return open
}

// closeIfIdle reports whether the draft is closed by now.
func (o *openDrafts) closeIfIdle(name string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if usedAt, open := o.usedAt[name]; open && time.Since(usedAt) < draftIdleLimit {
		return false
	}
	delete(o.usedAt, name)
	return true
}

// OpenDraft begins a draft in a slot. It must be closed. The caller must hold no slot lock.
func (m *Mover) OpenDraft(slot slots.Slot) *Draft {
	d := &Draft{Name: keyspace.NewDraftName(slot), tenure: m.opts.Replication.Gate().Tenure()}
	m.drafts.mu.Lock()
	defer m.drafts.mu.Unlock()
	m.drafts.usedAt[string(d.Name)] = time.Now()
	return d
}

// CloseDraft has whatever is left of a draft deleted.
func (m *Mover) CloseDraft(d *Draft) {
	m.drafts.mu.Lock()
	defer m.drafts.mu.Unlock()
	delete(m.drafts.usedAt, string(d.Name))
}

// holdDraft fails after a change of role, which may have undone some of the pieces.
func (m *Mover) holdDraft(c *command.Call, d *Draft) error {
	if d.tenure != m.opts.Replication.Gate().Tenure() || !m.drafts.renew(d.Name) {
		return errDraftGone
	}
	c.Tx.Long()
	return c.Tx.Reach(d.Name)
}

// AddPiece extends a draft, and logs that. A bad piece deletes the earlier ones.
func (m *Mover) AddPiece(c *command.Call, d *Draft, cut []byte) error {
	if err := m.holdDraft(c, d); err != nil {
		return err
	}
	builder := piece.Builder{Tx: c.Tx, Store: c.Store()}
	c.Tx.CountChange()
	if err := builder.Add(d.Name, cut); err != nil {
		c.Tx.Delete(d.Name, keyspace.Unlink)
		c.Effect("UNLINK", 1).Bytes(d.Name)
		return err
	}
	m.keepFromRedis(c.Tx)
	c.Effect(loadCommand, 2).Bytes(d.Name).Bytes(cut)
	return nil
}

// Publish turns a draft into a key that the call holds, logs that, and closes the draft.
func (m *Mover) Publish(c *command.Call, d *Draft, key []byte, expiresAt int64) error {
	if err := m.holdDraft(c, d); err != nil {
		return err
	}
	built := c.Tx.Use(d.Name)
	if !built.Exists() {
		return errDraftGone
	}
	c.Tx.Put(key, built.Clone(), expiresAt)
	c.Tx.Delete(d.Name, keyspace.Unlink)
	c.Changed(key, keyspace.ClassGeneric, "restore")
	c.Effect("RENAME", 2).Bytes(d.Name).Bytes(key)
	if expiresAt == keyspace.NoExpiry {
		c.Effect("PERSIST", 1).Bytes(key)
	} else {
		c.Effect("PEXPIREAT", 2).Bytes(key).Int(expiresAt)
	}
	m.CloseDraft(d)
	return nil
}

// sweepDrafts deletes the drafts that nobody is building. Replicas follow the log.
func (m *Mover) sweepDrafts() {
	keys := m.opts.Keys
	for tick.Next(m.ctx.Done(), draftSweepInterval) {
		if keys.Staging() != nil {
			m.sweep() // outside a cluster nothing else does
		}
		for db := 0; db < keys.Databases() && !keys.IsFollower(); db++ {
			for _, name := range keys.Drafts(db) {
				if m.drafts.closeIfIdle(name) {
					deleteDraft(m.ctx, keys, db, []byte(name))
				}
			}
		}
	}
}

func deleteDraft(ctx context.Context, keys *keyspace.Keyspace, db int, name []byte) {
	tx := keys.NewTx()
	tx.Select(db)
	if tx.Begin(ctx, &keyspace.Scope{Keys: [][]byte{name}, Writes: true}) != nil {
		return // the node is closing
	}
	defer tx.End()
	if !keys.IsFollower() && tx.Delete(name, keyspace.Unlink) {
		tx.Effect("UNLINK", 1).Bytes(name)
	}
}
