package importer

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"
)

// This file is about the keys that a target has already.

const scanCount = 1000

// ErrOccupied is for a visit of Scan to end with, if it finds a key that must not be there.
var ErrOccupied = errors.New("the target has data")

// Scan passes the names of the keys that match a pattern to visit, some at a time and
// perhaps more than once. The calls do not overlap.
func (t *Target) Scan(ctx context.Context, pattern string, visit func(db int, keys []string) error) error {
	var visiting sync.Mutex
	scan := func(ctx context.Context, server redis.UniversalClient, db int) error {
		for cursor := uint64(0); ; {
			keys, next, err := server.Scan(ctx, cursor, pattern, scanCount).Result()
			if err != nil {
				return err
			}
			visiting.Lock()
			err = visit(db, keys)
			visiting.Unlock()
			if cursor = next; err != nil || cursor == 0 {
				return err
			}
		}
	}
	if t.IsCluster() {
		return t.EachPrimary(ctx, func(ctx context.Context, primary redis.UniversalClient) error { return scan(ctx, primary, 0) })
	}
	info, err := t.Client(0).Info(ctx, "keyspace").Result()
	if err != nil {
		return fmt.Errorf("%s: %w", t.options.Addr, err)
	}
	for line := range strings.Lines(info) {
		name, _, _ := strings.Cut(strings.TrimPrefix(line, "db"), ":")
		if db, err := strconv.Atoi(name); err == nil {
			if err := scan(ctx, t.Client(db), db); err != nil {
				return err
			}
		}
	}
	return nil
}

// Flush deletes all keys.
func (t *Target) Flush(ctx context.Context) error {
	return t.EachPrimary(ctx, func(ctx context.Context, primary redis.UniversalClient) error {
		return primary.FlushAllAsync(ctx).Err()
	})
}
