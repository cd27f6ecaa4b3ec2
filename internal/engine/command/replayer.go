package command

import (
	"context"
	"fmt"

	"github.com/sluice/sluice/internal/redis/resp"
)

// Replayer applies effects: those of a primary, of the AOF, or of a slot's former
// owner. It skips routing, access control, maxmemory and expiry.
type Replayer struct {
	client *Client
	// inBatch says that a Preview will follow the commands now being applied.
	inBatch bool
}

// NewReplayer returns a Replayer on database 0. If journaled is set its changes
// go to this node's change log. ctx bounds its waits for keys.
func (d *Dispatcher) NewReplayer(ctx context.Context, journaled bool) *Replayer {
	client := d.newClient(nil, resp.NewDiscardWriter())
	client.ctx, client.tx.Replays, client.tx.Unjournaled = ctx, true, !journaled
	return &Replayer{client: client}
}

// Apply runs one command, or queues it after MULTI. It returns the command's
// error reply, if any.
func (r *Replayer) Apply(args [][]byte) error {
	cl := r.client
	errorsBefore := cl.out.ErrorCount()
	cl.Handle(args)
	if !r.inBatch {
		r.endBatch()
	}
	_ = cl.out.Drain() // it only discards
	if cl.out.ErrorCount() != errorsBefore {
		return fmt.Errorf("%s: %s", Echo(args[0]), cl.out.LastError())
	}
	return nil
}

// Preview is for resp.Reader.LookAhead. It gives the commands the savings of a client's pipeline.
func (r *Replayer) Preview(requests []resp.Request) {
	r.endBatch()
	r.inBatch = len(requests) > 0
	r.client.Preview(requests)
}

func (r *Replayer) endBatch() {
	r.client.lastEnd = 0
	r.client.FlushStats()
}

// Select changes the database, which must exist.
func (r *Replayer) Select(db int) { r.client.tx.Select(db) }

// Close drops an unfinished transaction.
func (r *Replayer) Close() { r.client.Close() }
