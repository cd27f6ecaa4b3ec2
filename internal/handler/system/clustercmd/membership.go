package clustercmd

import (
	"fmt"
	"net"
	"strconv"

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

func (h handlers) forget(c *command.Call)      { Reply(c, h.agent.Forget(c.Context(), nodeArgument(c))) }
func (h handlers) clearLosses(c *command.Call) { Reply(c, h.agent.ClearLosses(c.Context())) }
func (h handlers) recover(c *command.Call)     { Reply(c, h.agent.Recover(c.Context())) }
func (h handlers) saveConfig(c *command.Call)  { Reply(c, h.agent.Save()) }

func (h handlers) reset(c *command.Call) {
	hard := c.Is(2, "hard")
	if len(c.Args) > 3 || len(c.Args) == 3 && !hard && !c.Is(2, "soft") {
		c.Out.Error(command.ErrSyntax)
		return
	}
	if view := h.agent.View(); view.IsPrimary(view.Self) && hasKeys(c) {
		c.Out.Error("ERR CLUSTER RESET can't be called with master nodes containing keys")
		return
	}
	err := h.agent.Reset(c.Context(), hard)
	if err == nil {
		err = flushCopy(c)
	}
	Reply(c, err)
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
