package lab

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/config"
)

// hiddenValue stands for that of a secret option.
const hiddenValue = "(hidden)"

// Setup is what the nodes said of themselves before the first step.
type Setup struct {
	Version string `json:"server_version"`
	// Options has those that were given, and those that shape every failover.
	Options map[string]string `json:"options"`
	// Warnings name the options that were given, but cannot take effect.
	Warnings []string `json:"warnings,omitempty"`
}

var failoverOptions = []string{"cluster-node-timeout", "durability", "min-replicas-to-write", "appendonly", "save"}

// precondition is something without which some options do nothing.
type precondition struct {
	options string // patterns
	lack    string
	isMet   func(s *Scenario, live map[string]string) bool
}

var preconditions = []precondition{
	{"appendfsync appendfilename appenddirname aof-* auto-aof-* no-appendfsync-on-rewrite", "appendonly is no", enabledBy("appendonly", "no")},
	{"min-*-max-lag", "min-replicas-to-write is 0", enabledBy("min-replicas-to-write", "0")},
	{"maxmemory-policy maxmemory-samples lazyfree-lazy-eviction", "nothing limits the memory", func(s *Scenario, live map[string]string) bool {
		return enabledBy("maxmemory", "0")(s, live) || s.count("squeeze") > 0 || !slices.Contains([]string{"", "0", "auto"}, live["process-memory-limit"])
	}},
	{"durability repl-* cluster-replica-* cluster-slave-*", "the shards have no replicas", func(s *Scenario, _ map[string]string) bool {
		return s.replicas+s.count(addNode) > 0
	}},
	{"replica-priority slave-priority", "only Sentinel reads it", func(*Scenario, map[string]string) bool { return false }},
	{"migration-max-bandwidth", "no step moves a slot", func(s *Scenario, _ map[string]string) bool {
		return s.count("migrate", beginMigration, random, send) > 0
	}},
}

// enabledBy is met if an option is not off, or if a step may change it.
func enabledBy(option, off string) func(*Scenario, map[string]string) bool {
	return func(s *Scenario, live map[string]string) bool {
		return live[option] != off || slices.ContainsFunc(s.steps, func(step step) bool {
			return slices.ContainsFunc(step.words, func(word string) bool { return strings.EqualFold(word, option) })
		})
	}
}

// learnSetup asks the first node, since all are started alike.
func (r *Rig) learnSetup(ctx context.Context) error {
	node := r.cluster.Nodes[0]
	info, err := node.Info(ctx, "server")
	if err != nil {
		return fmt.Errorf("INFO on %s: %w", node.Addr(), err)
	}
	pairs, err := node.Do(ctx, "CONFIG", "GET", "*").StringSlice()
	if err != nil {
		return fmt.Errorf("CONFIG GET on %s: %w", node.Addr(), err)
	}
	live := map[string]string{}
	for pair := range slices.Chunk(pairs, 2) {
		live[pair[0]] = pair[len(pair)-1]
	}
	r.setup = describeSetup(r.scenario, r.options, live)
	r.setup.Version = cmp.Or(info["sluice_version"], info["valkey_version"], info["redis_version"])
	r.firstTimeout, _ = time.ParseDuration(live["cluster-node-timeout"] + "ms") // without one, the lab assumes its own
	for _, warning := range r.setup.Warnings {
		fmt.Fprintf(r.options.Progress, "Warning: %s\n", printable(warning))
	}
	return nil
}

func describeSetup(s *Scenario, options Options, live map[string]string) Setup {
	setup, args := Setup{Options: map[string]string{}}, slices.Concat(s.serverArgs(), options.ServerArgs)
	recorded := slices.Clone(failoverOptions)
	if live["appendonly"] == "yes" {
		recorded = append(recorded, "appendfsync")
	}
	for _, name := range recorded {
		if value, known := live[name]; known {
			setup.Options[name] = value
		}
	}
	for _, given := range settingsIn(args) {
		setup.Options[given.name] = given.value
		for _, p := range preconditions {
			warning := fmt.Sprintf("%s has no effect, since %s", given.name, p.lack)
			if p.covers(given.name) && !p.isMet(s, live) && !slices.Contains(setup.Warnings, warning) {
				setup.Warnings = append(setup.Warnings, warning)
			}
		}
	}
	if options.Program.IsSluice {
		// An error can only be of an option that another build knows, since the nodes have started.
		_, warnings, _ := loadOptions(args)
		for _, warning := range warnings {
			setup.Warnings = append(setup.Warnings, strings.TrimPrefix(warning, "command line: "))
		}
	}
	return setup
}

func (p precondition) covers(option string) bool {
	return slices.ContainsFunc(strings.Fields(p.options), func(pattern string) bool {
		matches, _ := path.Match(pattern, option) // the patterns are valid
		return matches
	})
}

func loadOptions(args []string) (*config.Config, []string, error) {
	return config.Load(config.Sources{Args: slices.Concat([]string{"--cluster-enabled", "yes"}, args)})
}

// setting is a server option as a report may show it.
type setting struct{ name, value string }

func (s setting) String() string { return s.name + " " + cmp.Or(s.value, `""`) }

func settingsIn(args []string) (settings []setting) {
	for words := range config.OptionsIn(args) {
		s := setting{strings.ToLower(words[0]), strings.Join(words[1:], " ")}
		if config.IsSecret(s.name) {
			s.value = hiddenValue
		}
		settings = append(settings, s)
	}
	return settings
}
