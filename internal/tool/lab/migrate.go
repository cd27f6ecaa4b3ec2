package lab

import (
	"context"
	"errors"
	"fmt"

	"github.com/sluice/sluice/internal/tool/local"
)

// migrate moves the busy slot that began in a shard on to the next shard.
func (e *experiment) migrate(ctx context.Context, s step) error {
	slot := e.workload.traveller(s.number).slot
	marked := false
	return e.consult(ctx, func(_ *local.Server, view local.View) error {
		from, to := e.route(view, slot)
		source, destination := e.cluster.Node(from.Addr), e.cluster.Node(to.Addr)
		if source == nil || destination == nil {
			return errors.New("a shard has no primary")
		}
		if !marked {
			marked = true
			e.mark(s, fmt.Sprintf("slot %d", slot))
		}
		switch {
		case !e.options.Program.IsSluice:
			if err := e.moveKeyByKey(ctx, slot, source, destination, from.ID, to.ID); err != nil {
				return local.GiveUp(err)
			}
			return nil
		case s.verb == migrate:
			return source.MigrateSlots(ctx, slot, slot, to.ID)
		}
		return source.Do(ctx, "CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slot, slot, "NODE", to.ID).Err()
	})
}

// route returns the primary that has a slot and the primary of the shard after it.
func (e *experiment) route(view local.View, slot int) (from, to local.Member) {
	from, _ = view.Owner(slot)
	for shard, home := range e.homes {
		if from.Owns(home.first) {
			to, _ = view.Owner(e.homes[(shard+1)%len(e.homes)].first)
		}
	}
	return from, to
}

// moveKeyByKey is how Redis 7 moves a slot. The client drives it, so it cannot
// be left to run by itself.
func (e *experiment) moveKeyByKey(ctx context.Context, slot int, source, destination *local.Server, sourceID, destinationID string) error {
	const batchKeys, timeoutMs = 1000, 10_000
	if err := destination.Do(ctx, "CLUSTER", "SETSLOT", slot, "IMPORTING", sourceID).Err(); err != nil {
		return err
	}
	if err := source.Do(ctx, "CLUSTER", "SETSLOT", slot, "MIGRATING", destinationID).Err(); err != nil {
		return err
	}
	for {
		keys, err := source.Do(ctx, "CLUSTER", "GETKEYSINSLOT", slot, batchKeys).Slice()
		if err != nil {
			return err
		}
		if len(keys) == 0 {
			break
		}
		command := []any{"MIGRATE", destination.Host, destination.Port, "", 0, timeoutMs}
		if password := e.options.Access.Password; password != "" {
			command = append(command, "AUTH", password)
		}
		if err := source.Do(ctx, append(append(command, "KEYS"), keys...)...).Err(); err != nil {
			return err
		}
	}
	return errors.Join(
		destination.Do(ctx, "CLUSTER", "SETSLOT", slot, "NODE", destinationID).Err(),
		source.Do(ctx, "CLUSTER", "SETSLOT", slot, "NODE", destinationID).Err())
}
