package replcmd

import (
	"net"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/replication"
)

var peers = command.NewLocal[replication.Peer]()

func replconf(c *command.Call) {
	if len(c.Args)%2 == 0 {
		c.Out.Error(command.ErrSyntax)
		return
	}
	for i := 1; i < len(c.Args); i += 2 {
		if c.Is(i, "ack") || c.Is(i, "getack") {
			return // they mean something only on a link, and never get a reply
		}
		if err := peers.Of(c.Client).Set(string(c.Args[i]), string(c.Args[i+1])); err != nil {
			c.Out.Error(err.Error())
			return
		}
	}
	c.Out.OK()
}

func (h handlers) sync(c *command.Call) {
	h.serve(c, replication.Request{Legacy: true})
}

func (h handlers) psync(c *command.Call) {
	next, ok := c.Int(2)
	if !ok {
		return
	}
	request := replication.Request{ID: string(c.Args[1]), Next: next}
	if c.Is(3, "failover") {
		switch status := h.node.Status(); {
		case c.Config().ClusterEnabled:
			c.Out.Error("ERR PSYNC FAILOVER not allowed in cluster mode.")
			return
		case status.Primary:
			c.Out.Error("ERR PSYNC FAILOVER can't be sent to a master.")
			return
		case status.Stats.ID != request.ID:
			c.Out.Error("ERR PSYNC FAILOVER replid must match my replid.")
			return
		}
		h.node.Promote("")
	}
	h.serve(c, request)
}

func (h handlers) serve(c *command.Call, request replication.Request) {
	request.Peer = *peers.Of(c.Client)
	if err := h.node.CheckSync(request); err != nil {
		c.Out.Error(err.Error())
		return
	}
	c.Client.Conn.Hijack(func(conn net.Conn) { h.node.Serve(conn, request) })
}
