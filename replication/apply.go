package replication

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/resp"
)

// adoptBytes is the size from which the log takes a buffer over and does not copy it.
const adoptBytes = 4 * chunkBytes

// replay applies a primary's stream, and relays it to the local log unchanged.
type replay struct {
	session *session
	applier Applier

	unlogged []byte
	whole    int // so much of unlogged is applied; the rest is an open transaction
	db       int // selected after all of unlogged
	wholeDB  int
	inMulti  bool

	ackWanted bool
	lastError time.Time
	pacer     pace.Pacer
	steps     int // arguments since the pacer last heard
}

func (s *session) apply(queue io.Reader, db int, acks *acker) error {
	n := s.node
	r := &replay{session: s, applier: n.store.NewApplier(db), db: db, wholeDB: db}
	defer r.applier.Close()
	in := resp.NewReader(queue)
	for {
		args, raw, err := in.ReadCommand()
		if err == nil {
			err = r.batch(in, args, raw)
		}
		if err != nil {
			if _, garbled := errors.AsType[resp.ProtocolError](err); garbled {
				n.log.damage() // resuming would meet the same bytes
			}
			return err
		}
		if r.ackWanted {
			r.ackWanted = false
			acks.send()
		}
		n.log.awaitRoom(s.ctx)
		r.pacer.Steps(r.steps)
		r.steps = 0
	}
}

// batch applies one command and all that have arrived behind it. No cut falls
// between their effect and their place in the log.
func (r *replay) batch(in *resp.Reader, args [][]byte, raw []byte) (err error) {
	n := r.session.node
	n.applyMu.Lock()
	defer n.applyMu.Unlock()
	for raw != nil {
		r.run(args)
		r.steps += len(args)
		r.unlogged = pace.Append(r.unlogged, raw)
		if !r.inMulti {
			r.whole, r.wholeDB = len(r.unlogged), r.db
		}
		args, raw, err = in.BufferedCommand()
	}
	if r.whole == 0 {
		return err
	}
	adopt := r.whole >= adoptBytes
	n.log.relay(r.unlogged[:r.whole], r.wholeDB, adopt)
	open := r.unlogged[r.whole:]
	if adopt {
		r.unlogged = nil
	}
	r.unlogged, r.whole = append(r.unlogged[:0], open...), 0
	return err
}

func (r *replay) run(args [][]byte) {
	if len(args) == 0 {
		return
	}
	switch name := args[0]; {
	case is(name, "PING"):
		return
	case is(name, "REPLCONF"):
		r.ackWanted = true
		return
	case is(name, "MULTI"):
		r.inMulti = true
	case is(name, "EXEC"), is(name, "DISCARD"):
		r.inMulti = false
	case is(name, "SELECT") && len(args) == 2:
		if db, ok := resp.ParseInt(args[1]); ok && db >= 0 {
			r.db = int(db)
		}
	}
	if err := r.applier.Apply(args); err != nil {
		r.report(args[0], err)
	}
}

// report handles a command that worked on the primary and failed here. A Sluice
// primary sends only what can be replayed, so the data must differ, and a full
// sync mends that. From Redis it may be a command that Sluice lacks, which none would.
func (r *replay) report(name []byte, err error) {
	s := r.session
	s.node.counters.applyErrors.Add(1)
	if s.sluice {
		s.node.log.damage()
	}
	if time.Since(r.lastError) >= time.Second {
		r.lastError = time.Now()
		s.node.logger.Error("a command from the primary failed here, so the data may differ", "command", fmt.Sprintf("%.40s", name), "error", err)
	}
}
