package replcmd

import (
	"context"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/replication"
)

func (h handlers) wait(c *command.Call) {
	if !h.node.Status().Primary {
		c.Out.Error("ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is " +
			"configured to be writable (which is not the default) writes to replicas are just local and are not propagated.")
		return
	}
	replicas, ok := c.Int(1)
	if !ok {
		return
	}
	timeout, ok := c.TimeoutMillis(2)
	if !ok {
		return
	}
	enough := func(copies replication.Copies) bool { return int64(copies.Applied) >= replicas }
	if copies, ok := h.await(c, timeout, enough); ok {
		c.Out.Int(int64(copies.Applied))
	}
}

func (h handlers) waitAOF(c *command.Call) {
	local, ok := c.IntIn(1, 0, 1, "")
	if !ok {
		return
	}
	replicas, ok := c.Count(2)
	if !ok {
		return
	}
	timeout, ok := c.TimeoutMillis(3)
	switch {
	case !ok:
		return
	case !h.node.Status().Primary:
		c.Out.Error("ERR WAITAOF cannot be used with replica instances. Please also note that writes to replicas are just local and are not propagated.")
		return
	case local == 1 && !c.Config().AppendOnly:
		c.Out.Error("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.")
		return
	}
	enough := func(copies replication.Copies) bool {
		return (copies.Local || local == 0) && int64(copies.Fsynced) >= replicas
	}
	copies, ok := h.await(c, timeout, enough)
	if !ok {
		return
	}
	c.Out.Array(2)
	c.Flag(copies.Local && c.Config().AppendOnly)
	c.Out.Int(int64(copies.Fsynced))
}

// await counts the copies of the client's writes, once there are enough or the
// timeout has passed. If it reports false it has seen to the reply.
func (h handlers) await(c *command.Call, timeout time.Duration, enough func(replication.Copies) bool) (replication.Copies, bool) {
	offset := c.Tx.LastWriteOffset()
	copies := h.node.Copies(offset)
	if enough(copies) || !c.CanBlock() {
		return copies, true
	}
	var roleErr error
	if !c.Await(timeout, func(ctx context.Context) { copies, roleErr = h.node.AwaitCopies(ctx, offset, enough) }) {
		return copies, false
	}
	if roleErr != nil {
		c.Out.Error(command.ErrRoleChanged)
	}
	return copies, roleErr == nil
}
