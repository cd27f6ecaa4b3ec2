package hunt

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tool/lab"
)

// Short timeouts make short experiments. Below these, a busy machine fails over by itself too often.
var nodeTimeouts = []time.Duration{400 * time.Millisecond, 500 * time.Millisecond}

// shapes have at least three nodes, without which nothing fails over.
var shapes = []struct{ shards, replicas, spares int }{
	{1, 1, 1}, {1, 2, 0}, {1, 1, 3}, {1, 2, 2}, {1, 2, 2}, {2, 1, 1}, {2, 0, 1},
}

var persistence = [][]string{
	{},
	{},
	{"save 3600 1"},
	{"appendonly yes"},
	{"appendonly yes"},
	{"appendonly yes", "appendfsync no", "save 3600 1"},
	{"appendonly yes", "appendfsync always"},
	{"appendonly yes", "appendfsync always"},
}

// rareOptions each make some rare path of the server a common one.
var rareOptions = []string{
	"repl-backlog-size 16kb", "repl-backlog-size 64mb", "repl-diskless-sync no", "auto-aof-rewrite-min-size 512kb",
	"migration-max-bandwidth 4mb", "big-key-bytes 16kb",
}

// maxKinds bounds the kinds of fault in one experiment, less the last.
const maxKinds = 4

var workloads = []string{"registers", "lists", "counters", "transfers", "queues", "streams", "deletes", "expiry", "big", "mixed"}

// drawing is one experiment in the making.
//
// It uses only a few kinds of fault, so that those come again and again, and in every
// order. An experiment that drew from all of them would seldom go deep into any.
type drawing struct {
	*rand.Rand
	shards, replicas, spares int
	timeout                  time.Duration
	options                  []string
	kinds                    []*faultKind
	ending                   *faultKind
	focus                    int // the shard that most faults strike
	// repairOdds is the chance that a fault is undone before the next, and aimOdds that the next is aimed at a moment.
	repairOdds, aimOdds float64

	steps []string
	// owed has the repairs of the faults in force.
	owed []string
	// aimed means that the last step found a node, which the next may strike.
	aimed bool
	added int
}

// draw returns the experiment that a seed and a number stand for. It uses no fault whose means are lacking.
func draw(seed uint64, number int, lacking map[lab.Means]error, withUpgrades bool) plan {
	d := &drawing{Rand: rand.New(rand.NewPCG(seed, uint64(number)))}
	shape := pick(d, shapes...)
	d.shards, d.replicas, d.spares = shape.shards, shape.replicas, shape.spares
	d.timeout = pick(d, nodeTimeouts...)
	d.focus = d.IntN(d.shards)
	d.repairOdds, d.aimOdds = pick(d, 0, 0, 0.3, 0.7), pick(d, 0.1, 0.3, 0.6)
	upgrading := withUpgrades && d.replicas > 0 && d.chance(0.3)
	d.drawKinds(lacking, upgrading)
	d.drawOptions()
	d.drawBeginning()
	if upgrading {
		d.drawUpgrade()
	} else {
		d.drawFaults()
	}

	// A move treats each type of data in its own way, so it gets more of them.
	count := 1 + d.IntN(2)
	if d.moved() {
		count += 5
	}
	p := plan{steps: d.steps, options: d.options, workloads: some(d, workloads, count)}
	p.fixed = []string{
		fmt.Sprint("shards ", d.shards), fmt.Sprint("replicas ", d.replicas), fmt.Sprint("spares ", d.spares),
		fmt.Sprint("option cluster-node-timeout ", d.timeout.Milliseconds()), "option shutdown-timeout 1",
		"pace 30ms", "patience 8s", "tolerate reported-loss",
	}
	return p
}

// drawKinds mostly draws a fault that lasts, so that the others meet it. A cluster of two
// shards always gets some move. A last kind ends a process, which shows what the rest did to the copies.
func (d *drawing) drawKinds(lacking map[lab.Means]error, upgrading bool) {
	drawOne := func(wanted func(*faultKind) bool) *faultKind {
		var urn []*faultKind
		for _, kind := range faultKinds {
			if wanted(kind) && lacking[kind.needs] == nil && (kind.fits == nil || kind.fits(d)) {
				urn = append(urn, slices.Repeat([]*faultKind{kind}, kind.weight)...)
			}
		}
		return pick(d, urn...)
	}
	if upgrading {
		for range 3 {
			d.kinds = append(d.kinds, drawOne(func(k *faultKind) bool { return k.alone != "" }))
		}
		d.ending = d.kinds[0]
		return
	}
	if d.chance(0.9) {
		d.kinds = append(d.kinds, drawOne(func(k *faultKind) bool { return k.lasts }))
	}
	if d.shards > 1 {
		d.kinds = append(d.kinds, drawOne(func(k *faultKind) bool { return k.moves }))
	}
	for len(d.kinds) == 0 || len(d.kinds) < maxKinds && d.chance(0.35) {
		d.kinds = append(d.kinds, drawOne(func(*faultKind) bool { return true }))
	}
	// A fault may as well strike an operator's act that is under way.
	d.Shuffle(len(d.kinds), func(i, j int) { d.kinds[i], d.kinds[j] = d.kinds[j], d.kinds[i] })
	d.ending = drawOne(func(k *faultKind) bool { return k.ending != "" })
}

func (d *drawing) drawOptions() {
	d.options = slices.Clone(pick(d, persistence...))
	// Faults of disks mean little to a node that seldom uses its own.
	if !d.appendsOnly() && slices.ContainsFunc(d.kinds, func(k *faultKind) bool { return k.needs == lab.Disks }) {
		d.options = slices.Clone(pick(d, persistence...))
	}
	if d.replicas > 0 && d.chance(0.1) {
		d.options = append(d.options, "min-replicas-to-write 1")
	}
	d.options = append(d.options, some(d, rareOptions, d.IntN(3))...)
}

func (d *drawing) drawBeginning() {
	d.add("wait 300ms")
	// In a new cluster, the first primary leads Raft too.
	if d.replicas > 0 && d.chance(0.35) {
		d.add("handover replica:0")
		d.add("wait 200ms")
	}
	// A node that has run for a while has an old snapshot.
	if !d.appendsOnly() && d.chance(0.6) {
		d.add("save all")
		d.add("wait 100ms")
	}
	if d.chance(0.15) {
		d.add("load %d %dmb", d.focus, pick(d, 2, 4, 8))
	}
}

func (d *drawing) drawFaults() {
	for i := range len(d.kinds) + pick(d, 0, 0, 0, 1, 1, 3) {
		kind := pick(d, append(d.kinds, d.ending)...)
		if i < len(d.kinds) {
			kind = d.kinds[i]
		}
		kind.draw(d)
		d.follow(kind)
		if len(d.owed) > 0 && d.chance(d.repairOdds) {
			d.repairOne()
			d.pause(rejoining)
		}
	}
	if d.chance(0.8) {
		primary := fmt.Sprint("primary:", d.shard())
		d.add("%s %s", d.ending.ending, pick(d, primary, primary, primary, primary, d.node(), fmt.Sprint("shard:", d.shard()), "all"))
		d.owe(d.ending.repair)
		// Something may also happen to a node while it is down.
		if kind := pick(d, d.kinds...); kind.repair == "start" && d.chance(0.6) {
			kind.draw(d)
			d.owe(kind.repair)
		}
	}
	// The cluster gets time to act at each stage of the repair, with some faults still in force.
	for {
		d.add("wait %v", d.timeout)
		d.add("recover")
		if len(d.owed) < 2 {
			return
		}
		d.repairOne()
	}
}

// drawUpgrade injects one fault at a time, which is all that a cluster of two releases must survive.
func (d *drawing) drawUpgrade() {
	for _, node := range d.Perm(d.shards*(1+d.replicas) + d.spares) {
		d.add("upgrade node:%d", node)
		if d.chance(0.5) {
			kind := pick(d, d.kinds...)
			d.add(kind.alone+" %s:%d", pick(d, "primary", "replica"), d.shard())
			d.add("wait %v", d.longTime())
			if kind.repair != "" {
				d.add("%s", kind.repair)
			}
			d.add("settle")
		}
	}
}

func (d *drawing) follow(kind *faultKind) {
	d.owe(kind.repair)
	d.pause(kind.leadsTo)
}

func (d *drawing) owe(repair string) {
	if repair != "" && !slices.Contains(d.owed, repair) {
		d.owed = append(d.owed, repair)
	}
}

func (d *drawing) repairOne() {
	i := d.IntN(len(d.owed))
	if (d.owed[i] == "start" || d.owed[i] == "thaw") && d.chance(0.25) {
		d.add("%s %s", d.owed[i], pick(d, "it", fmt.Sprint("primary:", d.shard()), d.member(d.shard())))
		return
	}
	d.add("%s", d.owed[i])
	d.owed = slices.Delete(d.owed, i, i+1)
}

// pause draws what comes between two steps: nothing, some time, a recovery, or one of the likely moments.
func (d *drawing) pause(moments []string) {
	if len(moments) > 0 && d.replicas+d.added > 0 && d.chance(d.aimOdds) {
		if moment := pick(d, moments...); moment != "rewrite" || d.appendsOnly() {
			d.add("await %s %d", moment, d.shard())
			d.aimed = true
			return
		}
	}
	switch d.IntN(8) {
	case 0, 1:
	case 2, 3:
		d.add("wait %dms", 10*(1+d.IntN(25)))
	case 4, 5, 6:
		d.add("wait %v", d.longTime())
	default:
		d.add("wait %v", d.timeout)
		d.add("recover")
	}
}

// longTime lets the cluster notice a silent node, and act on it.
func (d *drawing) longTime() time.Duration { return d.timeout * time.Duration(pick(d, 3, 4)) / 2 }

func (d *drawing) add(format string, args ...any) {
	d.steps, d.aimed = append(d.steps, fmt.Sprintf(format, args...)), false
}

// shard is mostly the same one, so that faults meet.
func (d *drawing) shard() int {
	// Once a slot has begun to move, two shards have a part in the experiment.
	if d.chance(0.9) && !d.moved() {
		return d.focus
	}
	return d.IntN(d.shards)
}

func (d *drawing) member(shard int) string {
	return fmt.Sprint("node:", shard+d.shards*d.IntN(1+d.replicas))
}

func (d *drawing) replica(shard int) string {
	if d.replicas == 0 {
		return d.member(shard)
	}
	return fmt.Sprint("replica:", shard)
}

// node draws one node, by its role or by its number.
func (d *drawing) node() string {
	if d.aimed && d.chance(0.5) {
		return "it"
	}
	shard := d.shard()
	primary := fmt.Sprint("primary:", shard)
	return pick(d, primary, primary, primary, d.replica(shard), d.replica(shard), d.replica(shard), d.replica(shard), d.member(shard), "leader")
}

func (d *drawing) moved() bool {
	return slices.ContainsFunc(d.steps, func(step string) bool { return strings.HasPrefix(step, "begin-") })
}

// bystander is mostly a replica. A fault that lasts there goes unnoticed until the shard needs that node.
func (d *drawing) bystander() string {
	if d.chance(0.6) {
		return d.replica(d.shard())
	}
	return d.node()
}

// nodes draws one node, or now and then several.
func (d *drawing) nodes() string {
	if d.chance(0.75) {
		return d.node()
	}
	shard := d.shard()
	return pick(d, fmt.Sprint("shard:", shard), fmt.Sprint("shard:", shard), "all", d.node()+" "+d.member(shard))
}

// link draws the two ends of one.
func (d *drawing) link() string {
	shard := d.shard()
	return d.bystander() + " " +
		pick(d, fmt.Sprint("primary:", shard), "leader", "leader", "all", fmt.Sprint("node:", d.IntN(d.shards*(1+d.replicas)+d.spares)))
}

func (d *drawing) appendsOnly() bool { return slices.Contains(d.options, "appendonly yes") }

func (d *drawing) chance(odds float64) bool { return d.Float64() < odds }

func pick[T any](d *drawing, choices ...T) T { return choices[d.IntN(len(choices))] }

func some[T any](d *drawing, choices []T, count int) (chosen []T) {
	for _, i := range d.Perm(len(choices))[:count] {
		chosen = append(chosen, choices[i])
	}
	return chosen
}
