package clustercmd

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/failover"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
)

const (
	busPortOffset = 10000
	maxPort       = 65535
)

func (h handlers) propose(c *command.Call, entry topology.Entry) {
	_, err := h.agent.Propose(c.Context(), entry)
	Reply(c, err)
}

func hasKeys(c *command.Call) bool { return c.Keyspace().DatabaseStats(0).Keys > 0 }

const errLastCopy = "ERR this replica may have its shard's only complete copy, since its master is down or has restarted: " +
	"wait for the shard to recover or, to give the data up, have another node FORGET this one or empty its directory"

// mayHaveLastCopy reports whether this node is a replica whose keys its shard may still need.
func (h handlers) mayHaveLastCopy(c *command.Call, view *cluster.View) bool {
	primary := view.Shard.Primary
	if view.Level < topology.Level2 || primary == view.Self || view.Slots.IsEmpty() || !hasKeys(c) {
		return false
	}
	return !view.IsInSync(primary) || h.agent.IsDown(primary)
}

// nodeArgument cuts a text that is too long to be an id, before it reaches the log.
func nodeArgument(c *command.Call) topology.NodeID { return topology.NodeID(command.Echo(c.Args[2])) }

func (h handlers) meet(c *command.Call) {
	if len(c.Args) > 5 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	host := command.Echo(c.Args[2])
	port, ok := resp.ParseInt(c.Args[3])
	if !ok {
		c.Out.Error("ERR Invalid base port specified: " + command.Echo(c.Args[3]))
		return
	}
	busPort := port + busPortOffset
	if len(c.Args) == 5 {
		if busPort, ok = resp.ParseInt(c.Args[4]); !ok {
			c.Out.Error("ERR Invalid bus port specified: " + command.Echo(c.Args[4]))
			return
		}
	}
	if host == "" || min(port, busPort) < 1 || max(port, busPort) > maxPort {
		c.Out.Errorf("ERR Invalid node address specified: %s:%d", host, port)
		return
	}
	Reply(c, h.agent.Meet(c.Context(), net.JoinHostPort(host, strconv.FormatInt(busPort, 10))))
}

func (h handlers) replicate(c *command.Call) {
	view, primary := h.agent.View(), nodeArgument(c)
	if view.IsPrimary(view.Self) && hasKeys(c) && primary != view.Self {
		c.Out.Error("ERR To set a master the node must be empty and without assigned slots.")
		return
	}
	if view.Nodes[primary].Shard != view.Shard.ID && h.mayHaveLastCopy(c, view) {
		c.Out.Error(errLastCopy)
		return
	}
	Reply(c, h.agent.Replicate(c.Context(), primary))
}

func (h handlers) failover(c *command.Call) {
	request := failover.Failover
	switch {
	case len(c.Args) == 3 && c.Is(2, "force"):
		request = failover.Force
	case len(c.Args) == 3 && c.Is(2, "takeover"):
		request = failover.Takeover
	case len(c.Args) > 2:
		c.Out.Error(command.ErrSyntax)
		return
	}
	Reply(c, h.agent.Failover(c.Context(), request))
}

// CLUSTER FORGET id [FORCE]
func (h handlers) forget(c *command.Call) {
	force := len(c.Args) == 4 && c.Is(3, "force")
	if len(c.Args) > 3 && !force {
		c.Out.Error(command.ErrSyntax)
		return
	}
	Reply(c, h.agent.Forget(c.Context(), nodeArgument(c), force))
}

func (h handlers) clearLosses(c *command.Call) { Reply(c, h.agent.ClearLosses(c.Context())) }
func (h handlers) recover(c *command.Call)     { Reply(c, h.agent.Recover(c.Context())) }
func (h handlers) saveConfig(c *command.Call)  { Reply(c, h.agent.Save()) }

func (h handlers) reset(c *command.Call) {
	hard := c.Is(2, "hard")
	if len(c.Args) > 3 || len(c.Args) == 3 && !hard && !c.Is(2, "soft") {
		c.Out.Error(command.ErrSyntax)
		return
	}
	if h.mayHaveLastCopy(c, h.agent.View()) {
		c.Out.Error(errLastCopy)
		return
	}
	err := h.leave(c, hard)
	if err == nil {
		err = flushCopy(c)
	}
	Reply(c, err)
}

// leave pauses writes, so that none is acknowledged between the check for keys and the reset.
func (h handlers) leave(c *command.Call, hard bool) error {
	if c.Parent != nil {
		return errors.New("CLUSTER RESET cannot be part of a transaction")
	}
	ctx, cancel := context.WithTimeout(c.Context(), h.agent.Patience())
	defer cancel()
	resume, err := c.Keyspace().PauseWrites(ctx)
	if err != nil {
		return fmt.Errorf("a write is still running: %w", err)
	}
	defer resume()
	_, arrived := c.Keyspace().Staging().Sets()
	if view := h.agent.View(); view.IsPrimary(view.Self) && (hasKeys(c) || !arrived.IsEmpty()) {
		return errors.New("CLUSTER RESET can't be called with master nodes containing keys")
	}
	return h.agent.Reset(c.Context(), hard)
}

// flushCopy drops what a former replica holds of its primary's data.
func flushCopy(c *command.Call) error {
	if err := c.Tx.Begin(c.Context(), &keyspace.Scope{Everything: true, Writes: true}); err != nil {
		return fmt.Errorf("the node has left its cluster, but still holds keys: %w", err)
	}
	defer c.Tx.End()
	c.Tx.Flush(0, true)
	c.Effect("FLUSHALL", 0)
	return nil
}

func (h handlers) setConfigEpoch(c *command.Call) {
	switch epoch, ok := c.Int(2); {
	case !ok:
	case epoch < 0:
		c.Out.Errorf("ERR Invalid config epoch specified: %d", epoch)
	default:
		h.propose(c, topology.SetEpoch{Node: h.agent.View().Self, Epoch: uint64(epoch)})
	}
}

func (h handlers) bumpEpoch(c *command.Call) {
	c.Out.Simple(fmt.Sprint("STILL ", h.agent.View().Shard.Epoch))
}
