package lab

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/tool/local"
)

// deleteBatch is the number of keys that one UNLINK takes.
const deleteBatch = 500

// withOwner calls use with a slot's primary until it succeeds.
func (e *experiment) withOwner(ctx context.Context, slot int, use func(local.View, *local.Server) error) error {
	return local.Poll(ctx, func() error {
		view := e.view(ctx)
		owner, _ := view.Owner(slot)
		if server := e.cluster.Node(owner.Addr); server != nil {
			return use(view, server)
		}
		return fmt.Errorf("slot %d has no primary", slot)
	})
}

// deleteKeys deletes the keys that the checks followed.
func (e *experiment) deleteKeys(ctx context.Context) error {
	for _, slot := range e.busySlots() {
		err := e.withOwner(ctx, slot, func(_ local.View, owner *local.Server) error {
			return deleteWithPrefix(ctx, owner, slot, e.load.Prefix(slot))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func deleteWithPrefix(ctx context.Context, owner *local.Server, slot int, prefix string) error {
	keys, err := owner.Do(ctx, "CLUSTER", "GETKEYSINSLOT", slot, math.MaxInt32).StringSlice()
	if err != nil {
		return err
	}
	keys = slices.DeleteFunc(keys, func(key string) bool { return !strings.HasPrefix(key, prefix) })
	for batch := range slices.Chunk(keys, deleteBatch) {
		command := []any{"UNLINK"}
		for _, key := range batch {
			command = append(command, key)
		}
		if err := owner.Do(ctx, command...).Err(); err != nil {
			return err
		}
	}
	return nil
}
