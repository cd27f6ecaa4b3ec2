package importer

import (
	"context"
	"fmt"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/slots"
)

const (
	batchKeys       = 2000
	batchBytes      = 1 << 20
	batchesInFlight = 4
	// msetKeys keeps an MSET short, so that it holds its slots briefly.
	msetKeys = 200
)

// Writer sets whole keys. Small ones go in pipelines, several at a time and in no order.
type Writer struct {
	// ctx ends when a batch fails.
	ctx     context.Context
	to      *Target
	sending *errgroup.Group

	db          int
	batch       [][]any
	keys, bytes int
	// msetSlot is that of the batch's last command, if that is an MSET.
	msetSlot slots.Slot
}

// Write returns once all that fill has given to the Writer is on the target. It must give each key once.
func (t *Target) Write(ctx context.Context, fill func(*Writer) error) error {
	sending, ctx := errgroup.WithContext(ctx)
	sending.SetLimit(batchesInFlight)
	w := &Writer{ctx: ctx, to: t, sending: sending}
	err := fill(w)
	w.flush()
	if batchErr := sending.Wait(); batchErr != nil {
		return batchErr // it has cancelled ctx, so err only echoes it
	}
	return err
}

// Restore sets a key to a payload of DUMP, which it keeps.
func (w *Writer) Restore(db int, key string, expireAt int64, payload []byte) {
	w.queue(db, len(key)+len(payload), "restore", key, expireAt, payload, "replace", "absttl")
}

// Set gives a key a string that never expires. Neighbours share an MSET, which costs both
// sides far less than a RESTORE for each.
func (w *Writer) Set(db int, key, text []byte) {
	var slot slots.Slot
	if w.to.IsCluster() {
		slot = slots.ForKey(key)
	}
	last := len(w.batch) - 1
	if last < 0 || db != w.db || slot != w.msetSlot || w.batch[last][0] != "mset" || len(w.batch[last]) > 2*msetKeys {
		w.msetSlot = slot
		w.queue(db, len(key)+len(text), "mset", string(key), string(text))
		return
	}
	w.batch[last] = append(w.batch[last], string(key), string(text))
	w.count(len(key) + len(text))
}

// Delete removes a key.
func (w *Writer) Delete(db int, key string) { w.queue(db, len(key), "unlink", key) }

// Build sets a key to a value of any size. It reads the value, so the caller has to do any Retry.
func (w *Writer) Build(record *rdb.Record) error {
	return sendInPieces(w.ctx, w.to.Client(record.DB), record)
}

func (w *Writer) queue(db, bytes int, args ...any) {
	if db != w.db {
		w.flush()
	}
	w.db, w.batch = db, append(w.batch, args)
	w.count(bytes)
}

func (w *Writer) count(bytes int) {
	w.keys++
	if w.bytes += bytes; w.bytes >= batchBytes || w.keys >= batchKeys {
		w.flush()
	}
}

func (w *Writer) flush() {
	if len(w.batch) == 0 {
		return
	}
	client, batch := w.to.Client(w.db), w.batch
	w.batch, w.keys, w.bytes = nil, 0, 0
	w.sending.Go(func() error {
		return w.to.Retry(w.ctx, func() error { return send(w.ctx, client.Pipeline(), batch) })
	})
}

func send(ctx context.Context, pipeline redis.Pipeliner, batch [][]any) error {
	for _, args := range batch {
		pipeline.Do(ctx, args...)
	}
	commands, err := pipeline.Exec(ctx)
	for _, command := range commands {
		if command.Err() != nil {
			return fmt.Errorf("key %.200q: %w", command.Args()[1], command.Err())
		}
	}
	return err
}
