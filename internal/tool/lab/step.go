package lab

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// verb is what a step does.
type verb string

const (
	wait          verb = "wait"
	settle        verb = "settle"
	awaitFailover verb = "await-failover"

	// These take nodes.
	kill    verb = "kill"
	stop    verb = "stop"
	restart verb = "restart"
	freeze  verb = "freeze"
	isolate verb = "isolate"
	mute    verb = "mute"
	deafen  verb = "deafen"
	promote verb = "promote"

	// These undo all faults of a kind.
	start verb = "start"
	thaw  verb = "thaw"
	heal  verb = "heal"

	migrate        verb = "migrate"
	beginMigration verb = "begin-migration"

	// These stand for a series of other steps.
	roll   verb = "roll"
	random verb = "random"
)

func (v verb) cutsLinks() bool { return v == isolate || v == mute || v == deafen }

func (v verb) repairs() bool { return v == start || v == thaw || v == heal }

// step is one line of a scenario.
type step struct {
	verb       verb
	nodes      []selector
	duration   time.Duration // of wait
	number     int           // a shard, or how many random faults
	partitions bool          // whether random faults include them
}

// selector names nodes by the role that they have when the step runs.
type selector struct {
	role  role
	index int // a shard, or for aNode a node
}

type role string

const (
	aPrimary role = "primary"
	aReplica role = "replica"
	aNode    role = "node"
	leader   role = "leader"
	everyone role = "all"
)

func (s selector) String() string {
	if s.role == leader || s.role == everyone {
		return string(s.role)
	}
	return fmt.Sprintf("%s:%d", s.role, s.index)
}

func (s step) String() string {
	words := []string{string(s.verb)}
	for _, node := range s.nodes {
		words = append(words, node.String())
	}
	if s.verb == migrate || s.verb == beginMigration || s.verb == awaitFailover {
		words = append(words, fmt.Sprint(s.number))
	}
	return strings.Join(words, " ")
}

func (s *Scenario) parseStep(v verb, args []string) (parsed step, err error) {
	parsed.verb = v
	switch v {
	case settle, start, thaw, heal, roll:
		if len(args) > 0 {
			err = fmt.Errorf("%s takes no arguments", v)
		}
	case wait:
		parsed.duration, err = time.ParseDuration(strings.Join(args, " "))
		if err != nil || parsed.duration < 0 || parsed.duration > maxWait {
			err = fmt.Errorf("wait takes a time such as 500ms or 3s, up to %v", maxWait)
		}
	case kill, stop, restart, freeze, isolate, mute, deafen, promote:
		parsed.nodes, err = s.parseSelectors(v, args)
	case migrate, beginMigration:
		if s.shards < 2 {
			return parsed, fmt.Errorf("%s needs at least two shards", v)
		}
		parsed.number, err = parseNumber(string(v), args, 0, s.shards-1)
	case awaitFailover:
		parsed.number, err = parseNumber(string(v), args, 0, s.shards-1)
	case random:
		if s.replicas == 0 {
			return parsed, errors.New("random needs replicas")
		}
		if parsed.partitions = len(args) == 2 && args[1] == "partitions"; parsed.partitions {
			args = args[:1]
		}
		parsed.number, err = parseNumber(string(v), args, 1, MaxFaults)
	default:
		err = fmt.Errorf("there is no step %q", v)
	}
	return parsed, err
}

func (s *Scenario) parseSelectors(v verb, words []string) (selectors []selector, err error) {
	const choices = "primary:SHARD, replica:SHARD, node:INDEX, leader or all"
	if len(words) == 0 {
		return nil, fmt.Errorf("%s takes nodes: %s", v, choices)
	}
	for _, word := range words {
		name, index, indexed := strings.Cut(word, ":")
		parsed := selector{role: role(name)}
		switch {
		case parsed.role == aReplica && s.replicas == 0:
			err = errors.New("this cluster has no replicas")
		case parsed.role == aPrimary || parsed.role == aReplica:
			parsed.index, err = parseNumber(name+":", []string{index}, 0, s.shards-1)
		case parsed.role == aNode:
			parsed.index, err = parseNumber(name+":", []string{index}, 0, s.size()-1)
		case indexed || parsed.role != leader && parsed.role != everyone:
			err = fmt.Errorf("%q is not %s", word, choices)
		}
		if err != nil {
			return nil, err
		}
		selectors = append(selectors, parsed)
	}
	return selectors, nil
}
