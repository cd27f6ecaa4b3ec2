package importer

import (
	"context"
	"fmt"

	"github.com/redis/go-redis/v9"
	"golang.org/x/sync/errgroup"
)

const (
	batchKeys       = 2000
	batchBytes      = 1 << 20
	batchesInFlight = 4
)

// batcher sends small keys in pipelines, several at a time.
type batcher struct {
	ctx     context.Context
	sending *errgroup.Group

	client redis.UniversalClient
	batch  redis.Pipeliner // nil while empty
	bytes  int
}

// newBatcher also returns a context that ends when a batch fails.
func newBatcher(ctx context.Context) (*batcher, context.Context) {
	sending, ctx := errgroup.WithContext(ctx)
	sending.SetLimit(batchesInFlight)
	return &batcher{ctx: ctx, sending: sending}, ctx
}

func (b *batcher) restore(client redis.UniversalClient, key string, expireAt int64, payload []byte) {
	if client != b.client {
		b.flush()
	}
	if b.batch == nil {
		b.client, b.batch, b.bytes = client, client.Pipeline(), 0
	}
	b.batch.Do(b.ctx, "restore", key, expireAt, payload, "replace", "absttl")
	if b.bytes += len(key) + len(payload); b.bytes >= batchBytes || b.batch.Len() >= batchKeys {
		b.flush()
	}
}

func (b *batcher) flush() {
	batch := b.batch
	if b.batch = nil; batch == nil {
		return
	}
	b.sending.Go(func() error {
		commands, err := batch.Exec(b.ctx)
		for _, command := range commands {
			if command.Err() != nil {
				return fmt.Errorf("key %.200q: %w", command.Args()[1], command.Err())
			}
		}
		return err
	})
}

// finish sends what is left and returns the first failure.
func (b *batcher) finish() error {
	b.flush()
	return b.sending.Wait()
}
