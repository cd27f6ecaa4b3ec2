package importer

import (
	"context"
	"errors"
	"fmt"
)

// ErrKeysLost says that the target may have dropped keys after it acknowledged them.
var ErrKeysLost = errors.New("so the target may have lost keys that were written to it")

// vitals are what shows that a primary has dropped keys.
type vitals struct{ runID, evictedKeys string }

// CheckKept fails with ErrKeysLost if a primary has restarted or evicted keys since the
// last call, or since Connect. No write reports either. Any other error leaves it open.
func (t *Target) CheckKept(ctx context.Context) error {
	shards, err := t.store.Shards(ctx)
	if err != nil {
		return err
	}
	t.mu.Lock()
	before := t.vitals
	t.mu.Unlock()
	after := map[string]vitals{}
	for _, shard := range shards {
		info, infoErr := t.store.Info(ctx, shard.Addr, "default")
		now := vitals{info["run_id"], info["evicted_keys"]}
		last, isKnown := before[shard.ID]
		switch hasRestarted := last.runID != now.runID; {
		case infoErr != nil:
			if err = infoErr; isKnown {
				after[shard.ID] = last
			}
			continue
		case !isKnown:
		case hasRestarted && t.store.IsSluice && len(shard.Replicas) > 0: // they have every acknowledged write
		case hasRestarted:
			return fmt.Errorf("%s has restarted, %w", shard.Addr, ErrKeysLost)
		case last.evictedKeys != now.evictedKeys:
			return fmt.Errorf("%s has reached its maxmemory and evicts, %w", shard.Addr, ErrKeysLost)
		}
		after[shard.ID] = now
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.vitals = after
	return err
}
