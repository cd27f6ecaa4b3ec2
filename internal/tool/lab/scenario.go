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
)

// Limits on a scenario. The history of a run is kept in memory.
const (
	maxShards   = 10
	maxReplicas = 4
	maxWait     = 10 * time.Minute
	// MaxFaults is the most that one random step injects.
	MaxFaults = 1000
)

//go:embed scenarios/*.lab
var builtIn embed.FS

// Scenario is a cluster's shape and what happens to it.
type Scenario struct {
	Name  string
	About string
	Text  string // the file that it was read from

	shards, replicas int
	options          [][]string // each a server option's name and the words of its value
	steps            []step
}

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
func Parse(name, text string) (*Scenario, error) {
	s := &Scenario{Name: name, Text: text, shards: 3, replicas: 1}
	versioned := false
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		words := strings.Fields(line)
		var err error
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
	return s, nil
}

func (s *Scenario) parseLine(word string, args []string) (err error) {
	if !slices.Contains([]string{"about", "shards", "replicas", "option"}, word) {
		step, err := s.parseStep(verb(word), args)
		s.steps = append(s.steps, step)
		return err
	}
	switch {
	case len(s.steps) > 0:
		err = fmt.Errorf("%s must come before the first step", word)
	case word == "about":
		s.About = strings.Join(args, " ")
	case word == "shards":
		s.shards, err = parseNumber(word, args, 1, maxShards)
	case word == "replicas":
		s.replicas, err = parseNumber(word, args, 0, maxReplicas)
	case len(args) < 2:
		err = errors.New("option takes a server option's name and its value")
	default:
		s.options = append(s.options, args)
	}
	return err
}

func parseNumber(what string, args []string, least, most int) (int, error) {
	n, err := strconv.Atoi(strings.Join(args, " "))
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%s takes a number from %d to %d, not %q", what, least, most, strings.Join(args, " "))
	}
	return n, nil
}

func (s *Scenario) serverArgs() (args []string) {
	for _, option := range s.options {
		args = append(append(args, "--"+option[0]), option[1:]...)
	}
	return args
}

func (s *Scenario) size() int { return s.shards * (1 + s.replicas) }

// NeedsNetwork reports whether the scenario has partitions, and so needs root.
func (s *Scenario) NeedsNetwork() bool {
	return slices.ContainsFunc(s.steps, func(step step) bool { return step.partitions || step.verb.cutsLinks() })
}

// IsRandom reports whether a seed and a number of faults apply to the scenario.
func (s *Scenario) IsRandom() bool {
	return slices.ContainsFunc(s.steps, func(step step) bool { return step.verb == random })
}
