package hunt

import (
	"fmt"
	"time"

	"github.com/sluice/sluice/internal/tool/lab"
)

// faultKind is one thing that can happen to a cluster. None knows of another.
type faultKind struct {
	name   string
	weight int
	needs  lab.Means
	fits   func(*drawing) bool // nil if it fits every cluster
	draw   func(*drawing)
	// repair is the step that undoes it, and leadsTo has the moments that tend to follow it.
	repair  string
	leadsTo []string
	// alone is its verb, if a cluster of two releases must survive it on one node.
	alone string
	// ending is its verb, if it ends a process.
	ending string
	// lasts means that it stays in force while the cluster runs on, and moves that it gives a slot to another shard.
	lasts, moves bool
}

var (
	losingNode = []string{"promotion", "promotion", "shrink"}
	rejoining  = []string{"sync", "catch-up", "in-sync", "in-sync", "in-sync", "rewrite", "loading"}
)

// maxAdded bounds the nodes that one experiment adds.
const maxAdded = 2

func hasReplicas(d *drawing) bool { return d.replicas > 0 }

func hasShards(d *drawing) bool { return d.shards > 1 }

func onBystander(verb string) func(*drawing) {
	return func(d *drawing) { d.add("%s %s", verb, d.bystander()) }
}

func onNodes(verb string) func(*drawing) { return func(d *drawing) { d.add("%s %s", verb, d.nodes()) } }

var faultKinds = []*faultKind{
	{name: "kill", ending: "kill", weight: 2, draw: onNodes("kill"), repair: "start", leadsTo: losingNode, alone: "kill"},
	{name: "restart", ending: "restart", weight: 2, draw: onNodes("restart"), leadsTo: append([]string{"promotion"}, rejoining...), alone: "restart"},
	{name: "stop", lasts: true, ending: "stop", weight: 2, draw: onNodes("stop"), repair: "start", leadsTo: losingNode, alone: "stop"},
	{name: "freeze", lasts: true, weight: 7, draw: onBystander("freeze"), repair: "thaw", leadsTo: losingNode, alone: "freeze"},
	{name: "empty directory", lasts: true, weight: 4, fits: hasReplicas, repair: "start", draw: func(d *drawing) {
		// Nodes without lasting disks come back empty every time, so this may repeat.
		for more := true; more; more = d.chance(0.4) {
			d.add("wipe %s", d.member(d.shard()))
			if d.chance(0.3) {
				return
			}
			d.add("start")
			d.add("await in-sync %d", d.focus)
		}
	}},
	{name: "older files", weight: 2, repair: "start", leadsTo: losingNode, draw: func(d *drawing) {
		d.add("%s %s", pick(d, "back-up", "roll-back", "roll-back"), d.member(d.shard()))
	}},

	{name: "power cut", ending: "power-cut", weight: 2, needs: lab.Disks, draw: onNodes("power-cut"), repair: "start", leadsTo: losingNode},
	{name: "full or failing disk", lasts: true, weight: 4, needs: lab.Disks, repair: "mend", draw: func(d *drawing) {
		d.add("%s %s", pick(d, "fill-disk", "fill-disk", "fail-disk", "fail-syncs"), d.node())
	}},
	{name: "slow disk", lasts: true, weight: 1, needs: lab.Disks, repair: "mend", draw: func(d *drawing) {
		d.add("slow-disk %s %dms", d.nodes(), pick(d, 30, 80, 150))
	}},

	{name: "partition", lasts: true, weight: 4, needs: lab.Relay, repair: "heal", leadsTo: losingNode, alone: "isolate", draw: func(d *drawing) {
		d.add("%s %s", pick(d, "isolate", "isolate", "isolate", "mute", "deafen"), pick(d, d.node(), fmt.Sprint("shard:", d.shard())))
	}},
	{name: "cut link", lasts: true, weight: 3, needs: lab.Relay, repair: "heal", draw: func(d *drawing) { d.add("cut %s", d.link()) }},
	{name: "slow link", lasts: true, weight: 1, needs: lab.Relay, repair: "heal", draw: func(d *drawing) {
		d.add("slow-link %s %dms", d.link(), pick(d, 20, 60, 150))
	}},
	{name: "reset connection", weight: 2, needs: lab.Relay, leadsTo: rejoining, draw: func(d *drawing) { d.add("reset %s", d.link()) }},

	{name: "little memory", lasts: true, weight: 1, repair: "relax", draw: func(d *drawing) { d.add("squeeze %s %d%%", d.nodes(), pick(d, 100, 130, 170)) }},
	{name: "long script", lasts: true, weight: 4, draw: func(d *drawing) { d.add("script %s %v", d.bystander(), d.timeout*time.Duration(pick(d, 3, 13, 13))) }},
	{name: "big command", weight: 4, leadsTo: []string{"lag"}, draw: func(d *drawing) {
		d.add("%s %d %dmb", pick(d, "big-write", "big-set", "big-restore", "big-multi", "big-store", "load"), d.shard(), pick(d, 3, 4, 8))
	}},

	{name: "idle clients", lasts: true, weight: 2, repair: "resume", draw: func(d *drawing) { d.add("idle") }},

	{name: "handover", weight: 4, fits: hasReplicas, leadsTo: rejoining, alone: "handover", draw: func(d *drawing) {
		d.add("%s %s", pick(d, "handover", "handover", "handover", "force-failover"), d.replica(d.shard()))
	}},
	{name: "slot move", moves: true, weight: 4, fits: hasShards, draw: func(d *drawing) {
		if d.chance(0.4) {
			d.add("begin-migration %d", d.shard())
			return
		}
		d.add("begin-migration %d %s", d.shard(), pick(d, lab.MoveSteps...))
	}},
	{name: "key-by-key move", moves: true, weight: 4, fits: hasShards, draw: func(d *drawing) { d.add("begin-moving-keys %d", d.shard()) }},
	{name: "reassigned slot", moves: true, weight: 4, fits: hasShards, draw: func(d *drawing) { d.add("reassign %d", d.shard()) }},
	{name: "adding and removing nodes", weight: 2, leadsTo: rejoining, draw: func(d *drawing) {
		if d.added < maxAdded && (d.replicas < 2 || d.chance(0.5)) {
			d.added++
			d.add("add-node %d", d.focus)
		} else {
			d.add("remove-node %s", d.member(d.focus))
		}
	}},
	{name: "snapshot or rewrite", weight: 2, leadsTo: []string{"rewrite"}, draw: func(d *drawing) { d.add("%s %s", pick(d, "save", "rewrite"), d.nodes()) }},
	{name: "global change", weight: 3, draw: func(d *drawing) {
		// A node that misses the change must have it when it returns.
		if d.chance(0.5) {
			d.add("%s %s", pick(d, "kill", "stop"), d.node())
			d.owe("start")
			d.add("wait %v", d.longTime())
		}
		d.add("global %s", pick(d, d.node(), "leader", "all"))
	}},
	{name: "CONFIG SET", weight: 2, leadsTo: []string{"rewrite"}, draw: func(d *drawing) {
		d.add("config %s %s", d.nodes(), pick(d,
			"appendonly yes", "appendonly no", "appendfsync always", "appendfsync everysec", "repl-backlog-size 16kb", "migration-max-bandwidth 4mb"))
	}},
}
