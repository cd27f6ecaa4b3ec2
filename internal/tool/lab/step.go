package lab

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// step is one line of a scenario.
type step struct {
	verb       verb
	text       string
	nodes      []selector
	duration   time.Duration
	timeouts   float64 // of the nodes, to wait instead of a duration
	number     int     // a shard, a percentage, or how many keys or random faults
	bytes      int64
	words      []string // a moment, a step of a move, an option and its value, or a command
	partitions bool     // whether random faults include them
}

func (s step) String() string { return s.text }

// selector names nodes by the role that they have when the step runs.
type selector struct {
	role  role
	index int // a shard, or for aNode a node
}

type role string

const (
	aPrimary    role = "primary"
	aReplica    role = "replica"
	allReplicas role = "replicas"
	wholeShard  role = "shard"
	aNode       role = "node"
	leader      role = "leader"
	everyone    role = "all"
	lastNamed   role = "it"
)

const selectorChoices = "primary:SHARD, replica:SHARD, replicas:SHARD, shard:SHARD, node:INDEX, leader, it or all"

func (r role) takesIndex() bool { return r != leader && r != everyone && r != lastNamed }

func (s selector) String() string {
	if !s.role.takesIndex() {
		return string(s.role)
	}
	return fmt.Sprintf("%s:%d", s.role, s.index)
}

// MoveSteps are those of a slot move, in order.
var MoveSteps = []string{"connecting", "copying", "catching-up", "holding", "committing", "cleaning-up"}

func (s *Scenario) parseStep(v verb, words []string) (parsed step, err error) {
	parsed = step{verb: v, text: string(v)}
	for _, word := range words {
		if word == "" || strings.ContainsFunc(word, unicode.IsSpace) {
			word = strconv.Quote(word)
		}
		parsed.text += " " + word
	}
	grammar, known := verbs[v]
	switch {
	case !known:
		return parsed, fmt.Errorf("there is no step %q", v)
	case len(grammar.arguments) == 0 && len(words) > 0:
		return parsed, fmt.Errorf("%s takes no arguments", v)
	}
	for i, kind := range grammar.arguments {
		// The last argument gets all that is left, so that its error shows any words too many.
		count := len(words)
		if i < len(grammar.arguments)-1 {
			count = kind.wordsOf(words)
		}
		if err := s.parseArgument(&parsed, kind, words[:count]); err != nil {
			return parsed, err
		}
		words = words[count:]
	}
	return parsed, nil
}

// wordsOf returns how many of the first words belong to the argument.
func (a argument) wordsOf(words []string) int {
	switch a {
	case someNodes, maybeNodes:
		if end := slices.IndexFunc(words, func(word string) bool { return role(word).takesIndex() && !strings.Contains(word, ":") }); end >= 0 {
			return end
		}
		return len(words)
	case twoEnds:
		return min(2, len(words))
	}
	return min(1, len(words))
}

func (s *Scenario) parseArgument(parsed *step, kind argument, words []string) (err error) {
	name := string(parsed.verb)
	switch kind {
	case someNodes, anyNodes, maybeNodes, twoEnds:
		if kind == twoEnds && len(words) != 2 {
			return fmt.Errorf("%s takes the two ends of a link: %s", name, selectorChoices)
		}
		if kind == someNodes && len(words) == 0 {
			return fmt.Errorf("%s takes nodes: %s", name, selectorChoices)
		}
		parsed.nodes, err = s.parseSelectors(words)
	case aShard, aMovingShard:
		if kind == aMovingShard && s.shards < 2 {
			return fmt.Errorf("%s needs at least two shards", name)
		}
		parsed.number, err = parseNumber(name, words, 0, s.shards-1)
	case maybeShard:
		if parsed.number = noShard; len(words) > 0 {
			parsed.number, err = parseNumber(name, words, 0, s.shards-1)
		}
	case aPause:
		if len(words) == 2 && strings.TrimSuffix(words[1], "s") == "timeout" {
			parsed.timeouts, err = parseTimeouts(name, words[0])
		} else {
			parsed.duration, err = parseDuration(name, words, 0, maxWait)
		}
	case aCommand:
		if parsed.words = words; len(words) == 0 {
			err = fmt.Errorf("%s takes a command, which nodes may precede", name)
		}
	case aKeyCount:
		parsed.number, err = parseNumber(name, words, 1, maxPopulated)
	case aValueSize:
		parsed.bytes, err = parseValueSize(name, words, parsed.number)
	case aDuration:
		parsed.duration, err = parseDuration(name, words, 0, maxWait)
	case aSize:
		parsed.bytes, err = parseSize(name, words)
	case aPercent:
		parsed.number, err = parseNumber(name, []string{strings.TrimSuffix(strings.Join(words, " "), "%")}, 1, 1000)
	case aMoment:
		parsed.words, err = words, expectOneOf(name, words, slices.Sorted(maps.Keys(moments)))
	case aMoveStep:
		if parsed.words = words; len(words) > 0 {
			err = expectOneOf(name, words, MoveSteps)
		}
	case aSetting:
		if parsed.words = words; len(words) < 2 {
			err = fmt.Errorf("%s takes nodes, and then a server option's name and its value", name)
		}
	case faultCount:
		if s.replicas == 0 {
			return errors.New("random needs replicas")
		}
		if parsed.partitions = len(words) == 2 && words[1] == "partitions"; parsed.partitions {
			words = words[:1]
		}
		parsed.number, err = parseNumber(name, words, 1, MaxFaults)
	}
	return err
}

func expectOneOf(what string, words, choices []string) error {
	if got := strings.Join(words, " "); !slices.Contains(choices, got) {
		return fmt.Errorf("%s takes one of %s, not %q", what, strings.Join(choices, ", "), got)
	}
	return nil
}

func parseTimeouts(what, word string) (float64, error) {
	n, err := strconv.ParseFloat(word, 64)
	if err == nil && n > 0 && n <= maxTimeouts {
		return n, nil
	}
	return 0, fmt.Errorf("%s takes more than 0 and up to %d timeouts, not %q", what, maxTimeouts, word)
}

// defaultValueBytes is the size of a populated key's value.
const defaultValueBytes = 100

func parseValueSize(what string, words []string, keys int) (bytes int64, err error) {
	text := strings.Join(words, " ")
	if bytes, err = strconv.ParseInt(cmp.Or(text, strconv.Itoa(defaultValueBytes)), 10, 64); err != nil {
		bytes, err = parseSize(what, words)
	}
	switch {
	case err != nil || bytes < 1 || bytes > maxBytes:
		return 0, fmt.Errorf("%s takes a number of keys, and then the size of each, such as 100 or 4kb, not %q", what, text)
	case bytes*int64(keys) > maxPopulatedBytes:
		return 0, fmt.Errorf("%s writes at most %d GB", what, maxPopulatedBytes>>30)
	}
	return bytes, nil
}

func parseSize(what string, words []string) (int64, error) {
	text := strings.ToLower(strings.Join(words, " "))
	for suffix, unit := range map[string]int{"kb": 1 << 10, "mb": 1 << 20} {
		if number, found := strings.CutSuffix(text, suffix); found {
			if n, err := parseNumber(what, []string{number}, 1, maxBytes/unit); err == nil {
				return int64(n * unit), nil
			}
		}
	}
	return 0, fmt.Errorf("%s takes a size such as 500kb or 8mb, up to %dmb, not %q", what, maxBytes>>20, strings.Join(words, " "))
}

func (s *Scenario) parseSelectors(words []string) (selectors []selector, err error) {
	for _, word := range words {
		name, index, indexed := strings.Cut(word, ":")
		parsed := selector{role: role(name)}
		switch {
		case parsed.role == aReplica && s.replicas+s.count(addNode) == 0:
			err = errors.New("this cluster has no replicas")
		case slices.Contains([]role{aPrimary, aReplica, allReplicas, wholeShard}, parsed.role):
			parsed.index, err = parseNumber(name+":", []string{index}, 0, s.shards-1)
		case parsed.role == aNode:
			parsed.index, err = parseNumber(name+":", []string{index}, 0, s.size()+s.count(addNode)-1)
		case indexed || parsed.role.takesIndex():
			err = fmt.Errorf("%q is not %s", word, selectorChoices)
		}
		if err != nil {
			return nil, err
		}
		selectors = append(selectors, parsed)
	}
	return selectors, nil
}
