package migratecmd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

const (
	migrateAccess       = command.RW | command.Access | command.Delete
	firstMigrateOption  = 6
	defaultMigrateLimit = time.Second
	maxMigrateLimit     = 365 * 24 * time.Hour
)

var migrateKeySpecs = []command.KeySpec{
	command.Key(3, migrateAccess),
	{Access: migrateAccess | command.Incomplete, Index: -2, Keyword: "KEYS", Last: -1, Step: 1},
}

// findMigrateKeys steps over the options, since a password may be "keys".
func findMigrateKeys(args [][]byte, found func(int, command.KeyAccess)) {
	for i := firstMigrateOption; i < len(args); i++ {
		switch {
		case command.Is(args[i], "auth"):
			i++
		case command.Is(args[i], "auth2"):
			i += 2
		case command.Is(args[i], "keys"):
			for i++; i < len(args) && len(args[3]) == 0; i++ {
				found(i, migrateAccess)
			}
			return
		}
	}
	found(3, migrateAccess)
}

// request is the arguments of MIGRATE.
type request struct {
	destination
	timeout       time.Duration
	copy, replace bool
	keys          [][]byte
	// movesSlot says that the keys' slot is migrating, so that a key which is left on both
	// sides would have two authorities.
	movesSlot bool
}

// MIGRATE host port <key | ""> db timeout [COPY] [REPLACE] [AUTH password | AUTH2 user password] [KEYS key ...]
func parseMigrate(c *command.Call) (r request, ok bool) {
	args := c.Args
	r.addr, r.keys = net.JoinHostPort(string(args[1]), string(args[2])), args[3:4]
	for i := firstMigrateOption; i < len(args); i++ {
		switch following := len(args) - 1 - i; {
		case c.Is(i, "copy"):
			r.copy = true
		case c.Is(i, "replace"):
			r.replace = true
		case c.Is(i, "auth") && following >= 1:
			r.hasAuth, r.user, r.password = true, "", string(args[i+1])
			i++
		case c.Is(i, "auth2") && following >= 2:
			r.hasAuth, r.user, r.password = true, string(args[i+1]), string(args[i+2])
			i += 2
		case c.Is(i, "keys") && len(args[3]) > 0:
			c.Out.Error("ERR When using MIGRATE KEYS option, the key argument must be set to the empty string")
			return r, false
		case c.Is(i, "keys"):
			r.keys, i = args[i+1:], len(args)
		default:
			c.Out.Error(command.ErrSyntax)
			return r, false
		}
	}
	millis, ok := c.Int(5)
	if !ok {
		return r, false
	}
	if r.timeout = defaultMigrateLimit; millis > 0 {
		r.timeout = time.Duration(min(millis, maxMigrateLimit.Milliseconds())) * time.Millisecond
	}
	r.db, ok = c.Int(4)
	return r, ok
}

// parcel is a frozen key on its way.
type parcel struct {
	key       []byte
	value     value.Value
	expiresAt int64
	// unanswered says that the key has been sent and may yet arrive, and delivered that the
	// target has acknowledged it.
	unanswered, delivered bool
}

// migrate claims its keys, so that their writers wait and nobody else does.
func (f *Family) migrate(c *command.Call) {
	r, ok := parseMigrate(c)
	if !ok {
		return
	}
	c.Tx.Long()
	r.movesSlot = len(r.keys) > 0 && f.mover.MovesKeyByKey(slots.ForKey(r.keys[0]))
	if r.movesSlot && c.Parent != nil {
		c.Out.Error("ERR MIGRATE cannot be part of a transaction or script while its slot is migrating")
		return
	}
	r.round = f.mover.ConnectionRound()
	var parcels []parcel
	listed := map[string]bool{}
	for _, key := range r.keys {
		if entry := c.Tx.Peek(key); entry.Exists() && !listed[string(key)] {
			listed[string(key)] = true
			parcels = append(parcels, parcel{key: key, value: entry.Value.Clone(), expiresAt: entry.ExpiresAt})
		}
		c.Pacer.Step()
	}
	if len(parcels) == 0 {
		c.Out.Simple("NOKEY")
		return
	}

	// A transaction may have changes that readers must not see yet.
	alone := c.Parent == nil
	if alone {
		c.Tx.AdmitReaders()
	}
	err := f.deliver(c, &r, parcels)
	if alone {
		c.Tx.ExcludeReaders()
	}

	var doubtful [][]byte
	for i := range parcels {
		p := &parcels[i]
		c.Keyspace().Discard(p.value)
		if p.unanswered || p.delivered && r.copy {
			doubtful = append(doubtful, p.key)
		}
		if p.delivered && !r.copy && c.Tx.Delete(p.key, keyspace.Unlink) {
			c.Changed(p.key, keyspace.ClassGeneric, "del")
			c.Effect("UNLINK", 1).Bytes(p.key)
		}
		c.Pacer.Step()
	}
	if r.movesSlot {
		f.mover.Doubt(slots.ForKey(r.keys[0]), doubtful)
	}
	if refused, ok := errors.AsType[resp.ReplyError](err); ok {
		c.Out.Error("ERR Target instance replied with error: " + string(refused))
	} else if err != nil {
		c.Out.Error(err.Error())
	} else {
		c.Out.OK()
	}
}

// deliver tries a new connection if the target turns out to have closed an idle one.
func (f *Family) deliver(c *command.Call, r *request, parcels []parcel) error {
	if t := f.targets.take(r.destination, r.timeout); t != nil {
		if final, err := f.deliverByIdle(t, c, r, parcels); final {
			return err
		}
	}
	t, err := f.targets.dial(c.Context(), r.destination, r.timeout)
	if err != nil {
		return err
	}
	return f.deliverBy(t, c, r, parcels)
}

// deliverByIdle tests the connection first if a slot is moving, since a key that is sent
// twice could arrive a second time after it has been changed there.
func (f *Family) deliverByIdle(t *target, c *command.Call, r *request, parcels []parcel) (final bool, err error) {
	if r.movesSlot {
		err = t.selectDB()
	}
	if err == nil {
		err = f.deliverBy(t, c, r, parcels)
	} else {
		t.conn.Close()
	}
	return err == nil || t.answered || errors.Is(err, os.ErrDeadlineExceeded), err
}

func (f *Family) deliverBy(t *target, c *command.Call, r *request, parcels []parcel) error {
	if r.movesSlot {
		ctx, cancel := context.WithTimeout(c.Context(), r.timeout)
		defer cancel()
		if err := f.mover.ConfirmLead(ctx); err != nil {
			t.conn.Close()
			return fmt.Errorf("TRYAGAIN No key was sent, since this node cannot tell that it is still the master: %w", err)
		}
	}
	intact := context.AfterFunc(c.Context(), func() { t.conn.Close() })
	err := newDelivery(t, c.Config(), r.replace).send(parcels)
	if intact() && err == nil {
		f.targets.keep(t)
	} else {
		t.conn.Close() // which also makes the target drop a half-built key
	}
	return err
}
