package lab

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/lab/workload"
)

// Limits on a scenario. The history of a run is kept in memory.
const (
	maxShards   = 10
	maxReplicas = 4
	maxSpares   = 6
	maxAdded    = 8
	maxBytes    = 256 << 20
	maxTimeouts = 100
	// maxPopulated bounds the keys of a populate step, and maxPopulatedBytes their values together.
	maxPopulated      = 20_000_000
	maxPopulatedBytes = 8 << 30
	maxWait           = 10 * time.Minute
	// MaxFaults is the most that one random step injects.
	MaxFaults = 1000
)

const (
	// defaultPace leaves the machine's cores to the servers.
	defaultPace = 4 * time.Millisecond
	// Unless a scenario says otherwise, its patience is the longer of these.
	defaultPatience  = 60 * time.Second
	patienceTimeouts = 10
)

//go:embed scenarios/*.lab
var builtIn embed.FS

// Scenario is a cluster's shape and what happens to it.
type Scenario struct {
	Name  string
	About string
	Text  string // the file that it was read from

	shape
	// stated has the settings that the file gives.
	stated    map[string]bool
	workloads []string
	pace      time.Duration
	// patience bounds the wait for a cluster to recover or to obey, if it is not zero.
	patience time.Duration
	relayed  bool // its links go through a relay, even if no step needs one
	// toleratesLoss holds the cluster to its promise, rather than to losing nothing at all.
	toleratesLoss bool
	options       [][]string // each a server option's name and the words of its value
	steps         []step
}

type shape struct{ shards, replicas, spares int }

// BuiltIn returns the scenarios that ship with the lab.
func BuiltIn() []*Scenario {
	files, _ := fs.Glob(builtIn, "scenarios/*.lab") // the pattern is valid
	scenarios := make([]*Scenario, len(files))
	for i, file := range files {
		text, err := builtIn.ReadFile(file)
		if err == nil {
			scenarios[i], err = Parse(strings.TrimSuffix(path.Base(file), ".lab"), string(text))
		}
		if err != nil {
			panic(err)
		}
	}
	slices.SortFunc(scenarios, func(a, b *Scenario) int { return strings.Compare(a.Name, b.Name) })
	return scenarios
}

// Find returns the built-in scenario of that name, or else reads that file.
func Find(name string) (*Scenario, error) {
	var names []string
	for _, scenario := range BuiltIn() {
		if scenario.Name == name {
			return scenario, nil
		}
		names = append(names, scenario.Name)
	}
	text, err := config.ReadText(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%q is neither a file nor one of %s", name, strings.Join(names, ", "))
	}
	if err != nil {
		return nil, err
	}
	return Parse(name, text)
}

// Parse reads a scenario file.
func Parse(name, text string) (*Scenario, error) { return parse(name, text, nil) }

// reshape reads the file again for another cluster, since its steps may not fit that.
func (s *Scenario) reshape(to shape) (*Scenario, error) { return parse(s.Name, s.Text, &to) }

func parse(name, text string, imposed *shape) (*Scenario, error) {
	s := &Scenario{Name: name, Text: text, shape: shape{shards: 3, replicas: 1}, stated: map[string]bool{}, workloads: []string{"registers"}, pace: defaultPace}
	versioned := false
	for i, line := range strings.Split(text, "\n") {
		if imposed != nil {
			s.shape = *imposed
		}
		words, err := splitLine(line)
		switch {
		case len(words) == 0:
		case versioned:
			err = s.parseLine(words[0], words[1:])
		case slices.Equal(words, []string{"version", "1"}):
			versioned = true
		default:
			err = errors.New(`a scenario begins with "version 1"`)
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", name, i+1, err)
		}
	}
	if len(s.steps) == 0 {
		return nil, fmt.Errorf("%s has no steps", name)
	}
	if s.count(addNode) > maxAdded {
		return nil, fmt.Errorf("%s adds more than %d nodes", name, maxAdded)
	}
	return s, nil
}

// splitLine drops a comment. The command of a send step is quoted as in redis-cli, so there a
// comment begins only with a word, and not inside quotes.
func splitLine(line string) ([]string, error) {
	plain, _, _ := strings.Cut(line, "#")
	words := strings.Fields(plain)
	if len(words) == 0 || verb(words[0]) != send {
		return words, nil
	}
	line = strings.TrimSpace(line) + " #"
	for end := range line {
		if !strings.HasPrefix(line[end:], " #") && !strings.HasPrefix(line[end:], "\t#") {
			continue
		}
		if quoted, balanced := resp.SplitLine(nil, []byte(line[:end])); balanced {
			words = nil
			for _, word := range quoted {
				words = append(words, string(word))
			}
			return words, nil
		}
	}
	return nil, errors.New("send has unbalanced quotes, or no plain space after a closing one")
}

// settings read the lines that come before the steps.
var settings = map[string]func(s *Scenario, args []string) error{
	"about": func(s *Scenario, args []string) error {
		s.About = strings.Join(args, " ")
		return nil
	},
	"shards": func(s *Scenario, args []string) (err error) {
		s.shards, err = parseNumber("shards", args, 1, maxShards)
		return err
	},
	"replicas": func(s *Scenario, args []string) (err error) {
		s.replicas, err = parseNumber("replicas", args, 0, maxReplicas)
		return err
	},
	"spares": func(s *Scenario, args []string) (err error) {
		s.spares, err = parseNumber("spares", args, 0, maxSpares)
		return err
	},
	"option": func(s *Scenario, args []string) error {
		if len(args) < 2 {
			return errors.New("option takes a server option's name and its value")
		}
		s.options = append(s.options, args)
		return nil
	},
	"workload": func(s *Scenario, args []string) error {
		if len(args) == 0 || slices.ContainsFunc(args, func(name string) bool { return !slices.Contains(workload.Names(), name) }) {
			return fmt.Errorf("workload takes some of %s, not %q", strings.Join(workload.Names(), ", "), strings.Join(args, " "))
		}
		s.workloads = args
		return nil
	},
	"pace": func(s *Scenario, args []string) (err error) {
		s.pace, err = parseDuration("pace", args, time.Millisecond, time.Second)
		return err
	},
	"patience": func(s *Scenario, args []string) (err error) {
		s.patience, err = parseDuration("patience", args, time.Second, maxWait)
		return err
	},
	"network": func(s *Scenario, args []string) error {
		s.relayed = true
		return expectWord("network", args, "relay")
	},
	"tolerate": func(s *Scenario, args []string) error {
		s.toleratesLoss = true
		return expectWord("tolerate", args, "reported-loss")
	},
}

func (s *Scenario) parseLine(word string, args []string) error {
	set, isSetting := settings[word]
	switch {
	case !isSetting:
		step, err := s.parseStep(verb(word), args)
		s.steps = append(s.steps, step)
		return err
	case len(s.steps) > 0:
		return fmt.Errorf("%s must come before the first step", word)
	}
	s.stated[word] = true
	return set(s, args)
}

func expectWord(what string, args []string, want string) error {
	if got := strings.Join(args, " "); got != want {
		return fmt.Errorf("%s takes the word %s, not %q", what, want, got)
	}
	return nil
}

func parseNumber(what string, args []string, least, most int) (int, error) {
	n, err := strconv.Atoi(strings.Join(args, " "))
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%s takes a number from %d to %d, not %q", what, least, most, strings.Join(args, " "))
	}
	return n, nil
}

func parseDuration(what string, args []string, least, most time.Duration) (time.Duration, error) {
	d, err := time.ParseDuration(strings.Join(args, " "))
	if err != nil || d < least || d > most {
		return 0, fmt.Errorf("%s takes a time such as 500ms or 3s, from %v up to %v, not %q", what, least, most, strings.Join(args, " "))
	}
	return d, nil
}

func (s *Scenario) serverArgs() (args []string) {
	for _, option := range s.options {
		args = append(append(args, "--"+option[0]), option[1:]...)
	}
	return args
}

// inShards counts the nodes that begin in a shard. The spares come after them, and then those that steps add.
func (s *Scenario) inShards() int { return s.shards * (1 + s.replicas) }

func (s *Scenario) size() int { return s.inShards() + s.spares }

func (s *Scenario) count(verbs ...verb) (n int) {
	for _, step := range s.steps {
		if slices.Contains(verbs, step.verb) {
			n++
		}
	}
	return n
}

func (s *Scenario) needs(means Means) bool {
	return slices.ContainsFunc(s.steps, func(step step) bool { return verbs[step.verb].needs == means })
}

func (s *Scenario) usesRelay() bool { return s.relayed || s.needs(Relay) }

// NeedsNetwork reports whether the scenario has partitions that no relay stages, and so needs root.
func (s *Scenario) NeedsNetwork() bool {
	return !s.usesRelay() && slices.ContainsFunc(s.steps, func(step step) bool { return step.partitions || step.verb.cutsLinks() })
}

// IsRandom reports whether a seed and a number of faults apply to the scenario.
func (s *Scenario) IsRandom() bool { return s.count(random) > 0 }
