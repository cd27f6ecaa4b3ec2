package clustercmd

import (
	"maps"
	"slices"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
)

func (h handlers) slots(c *command.Call) {
	view := h.agent.View()
	ranges, servers := 0, map[topology.ShardID][]topology.NodeID{}
	for _, id := range view.Owners.All() {
		if ranges++; servers[id] == nil {
			online := slices.DeleteFunc(view.Replicas(id), func(replica topology.NodeID) bool { return h.health(view, replica) != healthOnline })
			servers[id] = append([]topology.NodeID{view.Shards[id].Primary}, online...)
		}
	}
	c.Out.Array(ranges)
	for owned, id := range view.Owners.All() {
		c.Out.Array(2 + len(servers[id]))
		c.Out.Int(int64(owned.First))
		c.Out.Int(int64(owned.Last))
		for _, server := range servers[id] {
			writeSlotServer(c, view.Nodes[server])
		}
	}
}

func writeSlotServer(c *command.Call, node topology.Node) {
	at := locate(c, node)
	c.Out.Array(4)
	if at.endpoint == "" {
		c.Out.Null()
	} else {
		c.Out.BulkString(at.endpoint)
	}
	c.Out.Int(int64(at.port))
	c.Out.BulkString(string(node.ID))
	var otherNames []string
	if at.ip != at.endpoint {
		otherNames = append(otherNames, "ip", at.ip)
	}
	if at.hostname != at.endpoint && at.hostname != "" {
		otherNames = append(otherNames, "hostname", at.hostname)
	}
	c.Out.Map(len(otherNames) / 2)
	writeStrings(c, otherNames...)
}

func (h handlers) shards(c *command.Call) {
	view := h.agent.View()
	c.Out.Array(len(view.Shards))
	for _, id := range slices.Sorted(maps.Keys(view.Shards)) {
		c.Out.Map(2)
		c.Out.BulkString("slots")
		ranges := view.Owners.Of(id).Ranges()
		c.Out.Array(2 * len(ranges))
		for _, owned := range ranges {
			c.Out.Int(int64(owned.First))
			c.Out.Int(int64(owned.Last))
		}
		c.Out.BulkString("nodes")
		replicas := view.Replicas(id)
		c.Out.Array(1 + len(replicas))
		h.writeShardNode(c, view, view.Shards[id].Primary, "master")
		for _, replica := range replicas {
			h.writeShardNode(c, view, replica, "replica")
		}
	}
}

func (h handlers) writeShardNode(c *command.Call, view *cluster.View, id topology.NodeID, role string) {
	node := view.Nodes[id]
	at := locate(c, node)
	names := []string{"ip", at.ip, "endpoint", at.endpoint}
	if at.hostname != "" {
		names = append(names, "hostname", at.hostname)
	}
	portField := "port"
	if at.port == node.TLSPort {
		portField = "tls-port"
	}
	c.Out.Map(5 + len(names)/2)
	writeStrings(c, "id", string(id), portField)
	c.Out.Int(int64(at.port))
	writeStrings(c, names...)
	writeStrings(c, "role", role, "replication-offset")
	c.Out.Int(h.agent.Report(id).Offset)
	writeStrings(c, "health", h.health(view, id))
}

func writeStrings(c *command.Call, texts ...string) {
	for _, text := range texts {
		c.Out.BulkString(text)
	}
}
