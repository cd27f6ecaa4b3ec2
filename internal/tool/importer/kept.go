package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/sluice/sluice/internal/tool/source"
)

// ErrKeysLost says that the target may have dropped keys after it acknowledged them.
var ErrKeysLost = errors.New("so the target may have lost keys that were written to it")

// vitals are what shows that a node has dropped keys.
type vitals struct{ runID, evictedKeys string }

// CheckKept fails with ErrKeysLost if a shard has restarted or evicted keys since the last
// call, or since Connect. No write reports either. Any other error leaves the question open.
func (t *Target) CheckKept(ctx context.Context) error {
	shards, err := t.store.Shards(ctx)
	if err != nil {
		return err
	}
	for _, shard := range shards {
		shardErr := t.checkShard(ctx, shard)
		if errors.Is(shardErr, ErrKeysLost) {
			return shardErr
		}
		err = cmp.Or(err, shardErr)
	}
	return err
}

// checkShard looks for a member that has run all along. In Sluice any will do, since a
// restarted node cannot lead with less than the others have.
func (t *Target) checkShard(ctx context.Context, shard source.Shard) error {
	members := []string{shard.ID}
	if t.store.IsSluice {
		members = append(members, shard.Replicas...)
	}
	seen := map[string]vitals{}
	var hasSurvivor, hasRestarted bool
	var silence error
	for _, id := range members {
		t.mu.Lock()
		last, isKnown := t.vitals[id]
		t.mu.Unlock()
		addr := shard.Addr
		if id != shard.ID {
			addr = t.store.AddrIfUp(id)
		}
		if addr == "" {
			silence = fmt.Errorf("%s has restarted, and a replica of it is down", shard.Addr)
			continue
		}
		info, err := t.store.Info(ctx, addr, "default")
		now := vitals{info["run_id"], info["evicted_keys"]}
		switch {
		case err != nil && id == shard.ID:
			return err
		case err != nil:
			silence = err
			continue
		case !isKnown:
		case now.runID != last.runID:
			hasRestarted = true
		case now.evictedKeys != last.evictedKeys:
			return fmt.Errorf("%s has reached its maxmemory and evicts, %w", addr, ErrKeysLost)
		default:
			hasSurvivor = true
		}
		seen[id] = now
	}
	if hasRestarted && !hasSurvivor {
		return cmp.Or(silence, fmt.Errorf("%s has restarted, %w", shard.Addr, ErrKeysLost))
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.Copy(t.vitals, seen)
	return nil
}
