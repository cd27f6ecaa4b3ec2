package status

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/sluice/sluice/internal/base/words"
)

// maxSlotTextBytes keeps a scattered set of slots from widening the table.
const maxSlotTextBytes = 24

// Text returns the report for a terminal. Nothing that a node or a client has
// said can put a control character into it.
func (r *Report) Text() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	line := func(cells ...string) {
		for i, cell := range cells {
			cells[i] = Printable(cell)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	header := []string{"NODE", "ROLE", "SLOTS", "STATE", "LAG", "KEYS", "MEMORY", "OPS/S"}
	external := false
	for _, node := range r.Nodes() {
		external = external || node.ExternalAddr != ""
	}
	if external {
		header = append(header, "EXTERNAL")
	}
	line(header...)
	for shard, node := range r.Nodes() {
		line(append(nodeCells(shard, node), cmp.Or(node.ExternalAddr, "-"))[:len(header)]...)
	}
	for _, move := range r.Moves {
		if !move.Running() {
			continue
		}
		line()
		line(fmt.Sprintf("Moving %s from %s to %s: %s, %s of %s%s", SlotText(move.Slots, move.SlotCount), move.From, move.To,
			cmp.Or(move.Step, "starting"), words.Bytes(move.BytesDone), words.Bytes(move.BytesTotal), move.pace()))
		if move.Waiting != "" {
			line("  Waiting: " + move.Waiting)
		}
		for _, key := range move.BigKeys {
			line(fmt.Sprintf("  Big key %s: %s, %s", key.Name, key.Type, words.Bytes(key.Bytes)))
		}
	}
	line()
	if len(r.LevelHeldBy) > 0 {
		line(fmt.Sprintf("The cluster stays at level %d until these nodes are ready for the next: %s.", r.Level, strings.Join(r.LevelHeldBy, ", ")))
	}
	if len(r.Problems)+len(r.Warnings) == 0 {
		line("All is well.")
	}
	for _, problem := range r.Problems {
		line("Problem: " + problem)
	}
	for _, warning := range r.Warnings {
		line("Warning: " + warning)
	}
	_ = table.Flush() // a Builder cannot fail
	return text.String()
}

// EventText returns the latest events, oldest first, for a terminal.
func (r *Report) EventText(count int) string {
	var text strings.Builder
	for _, event := range slices.Backward(r.Events[:min(count, len(r.Events))]) {
		fmt.Fprintf(&text, "%s  %s\n", event.At.Local().Format("15:04:05.000"), Printable(event.Text))
	}
	return text.String()
}

// pace continues a sentence about a move with its rate and the time left, if they are known.
func (m *Move) pace() string {
	if m.BytesPerSecond == 0 {
		return ""
	}
	return fmt.Sprintf(", %s/s, %v left", words.Bytes(m.BytesPerSecond), time.Duration(m.SecondsLeft)*time.Second)
}

// Printable replaces what could control a terminal.
func Printable(text string) string { return strings.Map(printable, text) }

func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return unicode.ReplacementChar
}

func nodeCells(shard *Shard, node *Node) []string {
	addr, role, slots, state, lag := "  "+node.Addr, "replica", "", "in sync", "-"
	switch {
	case node.Down:
		state = "down"
	case node.Primary:
		state = "up"
	case !node.InSync:
		state = "not in sync"
	}
	if node.Primary {
		addr, role, slots = node.Addr, "primary", SlotText(shard.Slots, shard.SlotCount)
	}
	if node.LagBytes != nil {
		lag = words.Bytes(*node.LagBytes)
	}
	keys, memory, ops := "-", "-", "-"
	if reading := node.Reading; reading != nil {
		keys, memory, ops = fmt.Sprint(reading.Keys), words.Bytes(reading.DatasetBytes), fmt.Sprint(reading.OpsPerSecond)
		if reading.MaxMemoryBytes > 0 {
			memory += " of " + words.Bytes(reading.MaxMemoryBytes)
		}
	}
	return []string{addr, role, slots, state, lag, keys, memory, ops}
}

// SlotText returns a list of ranges, or a summary if that is long.
func SlotText(ranges string, count int) string {
	if len(ranges) > maxSlotTextBytes {
		return fmt.Sprintf("%d slots in %d ranges", count, strings.Count(ranges, ",")+1)
	}
	return cmp.Or(ranges, "-")
}
