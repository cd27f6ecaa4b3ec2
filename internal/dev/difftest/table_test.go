package difftest

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
)

// The places in an entry of COMMAND.
const (
	entryName = iota
	entryArity
	entryFlags
	entryFirstKey
	entryLastKey
	entryKeyStep
	entryCategories
	_ // tips for cluster clients, which Redis revises in every version
	entryKeySpecs
	entrySubcommands
)

// description is an entry of COMMAND as comparable texts, by aspect.
type description map[string]string

func describeAll(entries reply, into map[string]description) map[string]description {
	for _, entry := range entries.elems {
		e := entry.elems
		words := func(r reply) string { return strings.Join(slices.Sorted(slices.Values(r.leaves())), " ") }
		into[e[entryName].text] = description{
			"arity":      e[entryArity].text,
			"flags":      words(e[entryFlags]),
			"keys":       fmt.Sprint(e[entryFirstKey : entryKeyStep+1]),
			"categories": words(e[entryCategories]),
			"key specs":  describeKeySpecs(e[entryKeySpecs]),
		}
		describeAll(e[entrySubcommands], into)
	}
	return into
}

// describeKeySpecs leaves out the notes, which are prose.
func describeKeySpecs(specs reply) string {
	var texts []string
	for _, spec := range specs.elems {
		for pair := range slices.Chunk(spec.elems, 2) {
			if pair[0].text != "notes" {
				texts = append(texts, pair[1].leaves()...)
			}
		}
	}
	return strings.Join(texts, " ")
}

func sluiceTable(t *testing.T) map[string]description {
	return describeAll(dial(t, nodetest.Start(t).Addr()).must("COMMAND"), map[string]description{})
}

func TestCommandTableIsRedis(t *testing.T) {
	redis := describeAll(dial(t, startRedis(t)).must("COMMAND"), map[string]description{})
	sluice := sluiceTable(t)
	for _, name := range slices.Sorted(maps.Keys(redis)) {
		if sluice[name] == nil {
			t.Errorf("%s is missing", name)
			continue
		}
		for aspect, want := range redis[name] {
			if got := sluice[name][aspect]; got != want && !isKnownDifference(name, aspect+" "+change(want, got)) {
				t.Errorf("%s: %s %s\n got %q\nwant %q", name, aspect, change(want, got), got, want)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(sluice)) {
		if redis[name] == nil && !isAddition(name) {
			t.Errorf("%s is neither in Redis nor listed as an addition", name)
		}
	}
}

// change lists the words that were added and removed, as in "+loading -stale".
func change(from, to string) string {
	var changes []string
	note := func(sign, text, other string) {
		for word := range strings.FieldsSeq(text) {
			if !slices.Contains(strings.Fields(other), word) {
				changes = append(changes, sign+word)
			}
		}
	}
	note("+", to, from)
	note("-", from, to)
	return strings.Join(changes, " ")
}

func TestAdditionsAreInTheTable(t *testing.T) {
	sluice := sluiceTable(t)
	for origin, names := range additions {
		for name := range strings.FieldsSeq(names) {
			if sluice[name] == nil {
				t.Errorf("%s, of %s, is missing", name, origin)
			}
		}
	}
}

func isKnownDifference(name, change string) bool {
	return slices.ContainsFunc(differences, func(d difference) bool {
		return d.change == change && slices.Contains(strings.Fields(d.names), name)
	})
}

func isAddition(name string) bool {
	// Redis has subcommands of DEBUG too, but does not list them.
	return strings.HasPrefix(name, "debug|") || slices.ContainsFunc(slices.Collect(maps.Values(additions)), func(names string) bool {
		return slices.Contains(strings.Fields(names), name)
	})
}

// difference is a way in which commands are described otherwise than in Redis 7.0.
type difference struct{ change, reason, names string }

var differences = []difference{
	{"flags -noscript", "since 7.2 a script may call them, and they do not block there", "blmove blpop brpop brpoplpush bzpopmax bzpopmin wait"},
	{"arity +-3 -3", "7.2 added WITHSCORE", "zrank zrevrank"},
	{"arity +-3 --4", "7.2 takes a command with no arguments", "command|getkeys command|getkeysandflags"},
	{"arity +-3 -3", "it takes FORCE", "cluster|forget"},
	{"key specs +OW -RW", "it overwrites its destination, like the other STORE commands", "sinterstore"},
	{
		"flags +loading", "the topology does not depend on the data, and clients need it while that loads",
		"cluster|count-failure-reports cluster|info cluster|keyslot cluster|links cluster|myid cluster|nodes cluster|replicas cluster|shards cluster|slaves cluster|slots",
	},
	{
		"flags +noscript -no_async_loading", "they wait for Raft, which a script must not, and a background load is no obstacle",
		"cluster|addslots cluster|addslotsrange cluster|bumpepoch cluster|delslots cluster|delslotsrange cluster|failover cluster|flushslots " +
			"cluster|forget cluster|meet cluster|replicate cluster|saveconfig cluster|set-config-epoch cluster|setslot",
	},
}

// additions lists the commands that Redis 7.0 lacks, by where they come from.
var additions = map[string]string{
	"Redis 7.2": "client|no-touch client|setinfo cluster|myshardid waitaof",
	"Redis 7.4": "hexpire hexpireat hexpiretime hpersist hpexpire hpexpireat hpexpiretime hpttl httl",
	"Redis 8":   "delex digest hgetdel hgetex hsetex msetex xackdel xdelex",
	"Valkey 8":  "commandlog commandlog|get commandlog|help commandlog|len commandlog|reset delifeq script|show",
	"Valkey 9":  "cluster|migrateslots cluster|getslotmigrations cluster|cancelslotmigrations cluster|slot-stats",
	"Sluice":    "cluster|clearlosses cluster|global cluster|recover cluster|migration memory|bigkeys restore-piece sluice sluice|backup sluice|help sluice|hotkeys sluice|ready sluice|status",
}
