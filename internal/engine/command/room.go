package command

import "github.com/sluice/sluice/internal/redis/resp"

// ErrResultTooBig answers a command whose result the process has no room for.
const ErrResultTooBig = "OOM the result of this command might not fit in the node's memory"

// smallResultBytes is the size below which a result needs no check of its own.
const smallResultBytes = 1 << 20

// MayBuild precedes the making of a result of up to about so many bytes, which the size of
// the arguments does not show. It sets that much aside until the reply has been produced,
// or replies with an error if the process has no room.
func (c *Call) MayBuild(sizeBytes int64) bool {
	if sizeBytes < smallResultBytes || c.Client.Replays() {
		return true
	}
	room := c.Keyspace().RoomToBuild()
	if c.Spec.Flags.Has(Write) {
		room = min(room, c.Keyspace().RoomToStore())
	}
	if c.building == nil {
		c.building = new(c.Client.dispatcher.results.NewLoan())
	}
	if !c.building.Resize(sizeBytes, room) {
		c.Out.Error(ErrResultTooBig)
		return false
	}
	return true
}

// MayKeep is for a value whose size shows only while it is built. It reports whether there
// is room for the part that has been built.
func (c *Call) MayKeep(builtBytes int64) bool {
	keys := c.Keyspace()
	return builtBytes < smallResultBytes || c.Client.Replays() || builtBytes <= keys.RoomToStore() && keys.RoomToBuild() >= 0
}

// endBuilding follows the handler, whose deferred reply may have the building yet to do.
func (c *Call) endBuilding() {
	if c.Out.HasDeferred() {
		c.Out.Defer(func(*resp.Writer) error { return nil }, c.building.Return)
	} else {
		c.building.Return()
	}
	c.building = nil
}
