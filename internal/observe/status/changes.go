package status

import (
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/words"
)

// Changes says in words how the layout of a cluster differs between two reports. The events have no time.
func Changes(old, next *Report) []Event {
	var changes []Event
	note := func(happened bool, topic, format string, args ...any) {
		if happened {
			changes = append(changes, Event{Topic: topic, Text: fmt.Sprintf(format, args...)})
		}
	}
	before := map[string]*Node{}
	for _, node := range old.Nodes() {
		before[node.ID] = node
	}
	for shard, node := range next.Nodes() {
		was := before[node.ID]
		delete(before, node.ID)
		note(was == nil, "member "+node.ID, "%s joined", node.Addr)
		if was == nil {
			continue
		}
		if node.Down && !was.Down {
			changes = append(changes, Event{Topic: "life " + node.ID, Text: node.Addr + " went down", HeardAt: node.HeardAt})
		}
		note(!node.Down && was.Down, "life "+node.ID, "%s is back", node.Addr)
		note(node.Primary && !was.Primary, "role "+node.ID, "%s became a primary", node.Addr)
		note(!node.Primary && was.Primary, "role "+node.ID, "%s became a replica of %s", node.Addr, shard.Nodes[0].Addr)
		note(!node.Primary && node.InSync && (!was.InSync || was.Primary), "sync "+node.ID, "%s is in sync", node.Addr)
		note(!node.Primary && !was.Primary && !node.InSync && was.InSync, "sync "+node.ID, "%s is no longer in sync", node.Addr)
	}
	for _, node := range old.Nodes() {
		note(before[node.ID] != nil, "member "+node.ID, "%s was removed", node.Addr)
	}
	for _, move := range next.Moves {
		i := slices.IndexFunc(old.Moves, func(m Move) bool { return m.ID == move.ID })
		outcome := map[string]string{"running": "began", "success": "is done", "failed": "failed: " + move.Reason, "cancelled": "was cancelled"}
		note(i < 0 || old.Moves[i].State != move.State, "move "+move.ID,
			"The move of %s from %s to %s %s", words.Count(move.SlotCount, "slot"), move.From, move.To, outcome[move.State])
	}
	note(next.Leader != old.Leader && next.Leader != "", "leader", "%s leads Raft", next.Leader)
	return changes
}

// Backdate gives each event the time at which any node first saw it, since a node that
// was down, frozen or cut off learns of a change only when it returns. A node went down
// earlier still: when any other last heard from it. witnessed has the events of all nodes.
func Backdate(events, witnessed []Event) {
	byTopic := map[string][]Event{}
	for _, event := range witnessed {
		byTopic[event.Topic] = append(byTopic[event.Topic], event)
	}
	delete(byTopic, "")
	for _, history := range byTopic {
		slices.SortFunc(history, func(a, b Event) int { return a.At.Compare(b.At) })
	}
	for i := range events {
		event := &events[i]
		for _, sighting := range sightingsOf(*event, byTopic[event.Topic]) {
			if sighting.At.Before(event.At) {
				event.At = sighting.At
			}
			if sighting.HeardAt.After(event.HeardAt) {
				event.HeardAt = sighting.HeardAt
			}
		}
		if !event.HeardAt.IsZero() && event.HeardAt.Before(event.At) {
			event.At = event.HeardAt
		}
	}
}

// sightingsOf returns the events around one, in its topic's history, that say the same. Any beyond those are of other occasions.
func sightingsOf(event Event, history []Event) []Event {
	first, _ := slices.BinarySearchFunc(history, event.At, func(e Event, at time.Time) int { return e.At.Compare(at) })
	end := first
	for first > 0 && history[first-1].Text == event.Text {
		first--
	}
	for end < len(history) && history[end].Text == event.Text {
		end++
	}
	return history[first:end]
}
