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
	{1, 1, 1}, {1, 1, 1}, {1, 2, 0}, {1, 2, 0}, {1, 1, 3}, {1, 2, 2}, {2, 1, 1}, {2, 1, 1}, {2, 0, 1},
}

var persistence = [][]string{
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
	d.repairOdds, d.aimOdds = pick(d, 0.1, 0.5, 0.9), pick(d, 0.1, 0.4, 0.7)
	d.drawOptions()
	d.add("wait 300ms")
	if d.chance(0.35) {
		d.add("load 0 %dmb", pick(d, 3, 8, 16))
	}
	if withUpgrades && d.replicas > 0 && d.chance(0.3) {
		d.drawUpgrade(lacking)
	} else {
		d.drawFaults(lacking)
	}

	p := plan{steps: d.steps, options: d.options, workloads: some(d, workloads, 1+d.IntN(3))}
	p.fixed = []string{
		fmt.Sprint("shards ", d.shards), fmt.Sprint("replicas ", d.replicas), fmt.Sprint("spares ", d.spares),
		fmt.Sprint("option cluster-node-timeout ", d.timeout.Milliseconds()), "option shutdown-timeout 1",
		"pace 25ms", "patience 8s", "tolerate reported-loss",
	}
	return p
}

func (d *drawing) drawOptions() {
	d.options = slices.Clone(pick(d, persistence...))
	if d.replicas > 0 && d.chance(0.15) {
		d.options = append(d.options, "min-replicas-to-write 1")
	}
	d.options = append(d.options, some(d, rareOptions, d.IntN(3))...)
}

func (d *drawing) usable(lacking map[lab.Means]error) []*faultKind {
	return slices.DeleteFunc(slices.Clone(faultKinds), func(k *faultKind) bool {
		return lacking[k.needs] != nil || k.fits != nil && !k.fits(d)
	})
}

func (d *drawing) drawFaults(lacking map[lab.Means]error) {
	var urn []*faultKind
	for _, kind := range d.usable(lacking) {
		urn = append(urn, slices.Repeat([]*faultKind{kind}, kind.weight)...)
	}
	d.kinds = some(d, urn, 2+d.IntN(3))
	for range 3 + d.IntN(5) {
		kind := pick(d, d.kinds...)
		d.strike(kind)
		d.pause(kind.leadsTo)
		if len(d.owed) > 0 && d.chance(d.repairOdds) {
			d.repairOne()
			d.pause(rejoining)
		}
	}
	d.add("recover")
}

// drawUpgrade injects one fault at a time, which is all that a cluster of two releases must survive.
func (d *drawing) drawUpgrade(lacking map[lab.Means]error) {
	d.kinds = slices.DeleteFunc(d.usable(lacking), func(k *faultKind) bool { return k.alone == "" })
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

func (d *drawing) strike(kind *faultKind) {
	kind.draw(d)
	if kind.repair != "" && !slices.Contains(d.owed, kind.repair) {
		d.owed = append(d.owed, kind.repair)
	}
}

func (d *drawing) repairOne() {
	i := d.IntN(len(d.owed))
	if (d.owed[i] == "start" || d.owed[i] == "thaw") && d.chance(0.3) {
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
	case 2, 3, 4:
		d.add("wait %dms", 10*(1+d.IntN(25)))
	case 5, 6:
		d.add("wait %v", d.longTime())
	default:
		d.add("recover")
	}
}

// longTime lets the cluster notice a silent node, and act on it.
func (d *drawing) longTime() time.Duration { return d.timeout * time.Duration(pick(d, 3, 4, 5)) / 2 }

func (d *drawing) add(format string, args ...any) {
	d.steps, d.aimed = append(d.steps, fmt.Sprintf(format, args...)), false
}

// shard is mostly the same one, so that faults meet.
func (d *drawing) shard() int {
	if d.chance(0.75) {
		return 0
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
	if d.moved() {
		shard = d.IntN(d.shards)
	}
	primary := fmt.Sprint("primary:", shard)
	return pick(d, primary, primary, primary, primary, d.replica(shard), d.replica(shard), d.replica(shard), d.member(shard), d.member(shard), "leader")
}

// moved reports whether a slot has begun to move, which gives two shards a part in the experiment.
func (d *drawing) moved() bool {
	return slices.ContainsFunc(d.steps, func(step string) bool { return strings.HasPrefix(step, "begin-") })
}

// nodes draws one node, or now and then several.
func (d *drawing) nodes() string {
	if d.chance(0.75) {
		return d.node()
	}
	shard := d.IntN(d.shards)
	return pick(d, fmt.Sprint("shard:", shard), fmt.Sprint("shard:", shard), "all", d.node()+" "+d.member(shard))
}

// link draws the two ends of one. Its first end belongs to a shard.
func (d *drawing) link() string {
	shard := d.shard()
	return pick(d, d.replica(shard), d.replica(shard), fmt.Sprint("primary:", shard)) + " " +
		pick(d, fmt.Sprint("primary:", shard), fmt.Sprint("primary:", d.IntN(d.shards)), "leader", "all", fmt.Sprint("node:", d.IntN(d.shards*(1+d.replicas)+d.spares)))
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
