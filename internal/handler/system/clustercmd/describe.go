package clustercmd

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/slots"
)

func (h handlers) myID(c *command.Call)      { c.Out.BulkString(string(h.agent.View().Self)) }
func (h handlers) myShardID(c *command.Call) { c.Out.BulkString(string(h.agent.View().Shard.ID)) }

func (h handlers) info(c *command.Call) {
	view := h.agent.View()
	assigned, failed, size := 0, 0, 0
	for id, shard := range view.Shards {
		owned := view.Owners.Of(id).Len()
		assigned, size = assigned+owned, size+min(owned, 1)
		if h.health(view, shard.Primary) != healthOnline {
			failed += owned
		}
	}
	problem, state := view.Trouble, "ok"
	switch requireAll := c.Config().ClusterRequireFullCoverage; {
	case problem != "":
	case assigned == 0, requireAll && !view.Covered:
		problem = fmt.Sprintf("%d slots have no owner", slots.Count-assigned)
	case requireAll && failed > 0:
		problem = fmt.Sprintf("the primary of %d slots is down", failed)
	}
	if problem != "" {
		state = "fail"
	}
	var voters []string
	for _, id := range h.agent.Voters() {
		voters = append(voters, string(id))
	}
	var text strings.Builder
	field := func(name, value string) { text.WriteString("cluster_" + name + ":" + value + "\r\n") }
	field("state", state)
	field("slots_assigned", fmt.Sprint(assigned))
	field("slots_ok", fmt.Sprint(assigned-failed))
	field("slots_pfail", "0") // gossip reports verdicts, not suspicions
	field("slots_fail", fmt.Sprint(failed))
	field("known_nodes", fmt.Sprint(len(view.Nodes)))
	field("size", fmt.Sprint(size))
	field("current_epoch", fmt.Sprint(view.Epoch))
	field("my_epoch", fmt.Sprint(view.Shard.Epoch))
	field("id", string(view.Cluster))
	field("possible_losses", fmt.Sprint(len(view.Losses)))
	field("level", fmt.Sprint(view.Level.OrFirst()))
	field("my_in_sync_nodes", fmt.Sprint(len(view.Shard.InSync)))
	field("raft_leader", string(h.agent.Leader()))
	field("raft_voters", strings.Join(voters, ","))
	field("raft_index", fmt.Sprint(view.Index))
	if problem != "" {
		field("problem", problem)
	}
	c.Out.Verbatim("txt", text.String())
}

// The values of health in CLUSTER SHARDS.
const (
	healthOnline  = "online"
	healthLoading = "loading"
	healthFailed  = "fail"
)

// health calls a node online only while it has every acknowledged write.
func (h handlers) health(view *cluster.View, id topology.NodeID) string {
	switch {
	case h.agent.IsDown(id):
		return healthFailed
	case !view.IsInSync(id) || id == view.Self && !view.Current:
		return healthLoading
	}
	return healthOnline
}

func (h handlers) nodes(c *command.Call) {
	view := h.agent.View()
	var text strings.Builder
	for _, id := range view.NodeIDs() {
		text.WriteString(h.nodeLine(c, view, id) + "\n")
	}
	c.Out.Verbatim("txt", text.String())
}

func (h handlers) nodeLine(c *command.Call, view *cluster.View, id topology.NodeID) string {
	node, report := view.Nodes[id], h.agent.Report(id)
	shard, at := view.Shards[node.Shard], locate(c, node)
	address := fmt.Sprintf("%s:%d@%d", at.ip, at.port, node.BusPort)
	if at.hostname != "" {
		address += "," + at.hostname
	}
	flags, primary, link := "slave", string(shard.Primary), "connected"
	if shard.Primary == id {
		flags, primary = "master", "-"
	}
	if id == view.Self {
		flags = "myself," + flags
	}
	if !report.DownSince.IsZero() {
		flags, link = flags+",fail", "disconnected"
	}
	line := fmt.Appendf(nil, "%s %s %s %s 0 %d %d %s", id, address, flags, primary, max(0, report.HeardAt.UnixMilli()), shard.Epoch, link)
	if shard.Primary != id {
		return string(line)
	}
	for _, owned := range view.Owners.Of(shard.ID).Ranges() {
		line = fmt.Appendf(line, " %s", owned)
	}
	if id == view.Self {
		line = appendOpenSlots(line, view)
	}
	return string(line)
}

func appendOpenSlots(line []byte, view *cluster.View) []byte {
	for _, slot := range slices.Sorted(maps.Keys(view.Migrating)) {
		if view.Slots.Has(slot) {
			line = fmt.Appendf(line, " [%d->-%s]", slot, view.Shards[view.Migrating[slot]].Primary)
		}
	}
	for _, slot := range slices.Sorted(maps.Keys(view.Importing)) {
		if mark := view.Importing[slot]; mark.Target == view.Shard.ID {
			line = fmt.Appendf(line, " [%d-<-%s]", slot, view.Shards[mark.Source].Primary)
		}
	}
	return line
}

// knownNode returns the node that the first argument names, or replies with the error.
func knownNode(c *command.Call, view *cluster.View) (topology.Node, bool) {
	node, ok := view.Nodes[topology.NodeID(c.Args[2])]
	if !ok {
		c.Out.Error("ERR Unknown node " + command.Echo(c.Args[2]))
	}
	return node, ok
}

func (h handlers) replicas(c *command.Call) {
	view := h.agent.View()
	node, ok := knownNode(c, view)
	if !ok {
		return
	}
	if !view.IsPrimary(node.ID) {
		c.Out.Error("ERR The specified node is not a master")
		return
	}
	replicas := view.Replicas(node.Shard)
	c.Out.Array(len(replicas))
	for _, id := range replicas {
		c.Out.BulkString(h.nodeLine(c, view, id))
	}
}

func (h handlers) countFailureReports(c *command.Call) {
	if node, ok := knownNode(c, h.agent.View()); ok {
		c.Flag(h.agent.IsDown(node.ID))
	}
}

// links has an entry for each kind of traffic with a node, where Redis has one for all.
func (h handlers) links(c *command.Call) {
	streams, out := h.agent.Bus().Streams(), c.Out
	out.Array(len(streams))
	for _, stream := range streams {
		direction, events := "from", "r"
		if stream.Dialled {
			direction = "to"
		}
		if stream.QueuedBytes > 0 {
			events = "rw"
		}
		out.Map(7)
		out.TextField("direction", direction)
		out.TextField("node", string(stream.Node))
		out.IntField("create-time", stream.Opened.UnixMilli())
		out.TextField("events", events)
		out.IntField("send-buffer-allocated", int64(stream.QueuedBytes))
		out.IntField("send-buffer-used", int64(stream.QueuedBytes))
		out.TextField("kind", string(stream.Kind))
	}
}
