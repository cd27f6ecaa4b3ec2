package lab

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

// checkTimeout bounds the search for a linearization of all registers.
const checkTimeout = 2 * time.Minute

// registerModel takes an operation as its input. A read carries its result.
var registerModel = porcupine.Model{
	Init: func() any { return absent },
	Step: func(state, input, _ any) (bool, any) {
		op := input.(operation)
		if op.isWrite() {
			return true, op.value
		}
		return state == op.value, state
	},
}

// checkRegisters counts the stale reads, and says whether every register's
// history is linearizable.
func checkRegisters(histories ...[]operation) (staleReads int, verdict porcupine.CheckResult) {
	type name struct {
		group    int
		register int64
	}
	registers := map[name][]operation{}
	for _, history := range histories {
		for _, op := range history {
			if op.action != create {
				registers[name{op.group, op.register}] = append(registers[name{op.group, op.register}], op)
			}
		}
	}
	verdict = porcupine.Ok
	deadline := time.Now().Add(checkTimeout)
	for _, ops := range registers {
		ops = certain(ops)
		staleReads += countStale(ops)
		if verdict == porcupine.Illegal {
			continue
		}
		history := make([]porcupine.Operation, len(ops))
		for i, op := range ops {
			history[i] = porcupine.Operation{Input: op, Call: int64(op.sent), Return: int64(op.answered)}
		}
		if result := porcupine.CheckOperationsTimeout(registerModel, history, max(time.Until(deadline), time.Millisecond)); result != porcupine.Ok {
			verdict = result
		}
	}
	return staleReads, verdict
}

// certain returns the operations of a register that are known to have run.
//
// A write of unknown outcome could take effect at any later time, and a few
// dozen of those would make the search explode. But values are unique: if no
// read saw it, it can be left out, and if one did, it ran before that read ended.
func certain(ops []operation) []operation {
	firstSeen := map[int64]time.Duration{}
	for _, op := range ops {
		if at, seen := firstSeen[op.value]; op.action == read && op.outcome == loadgen.Done && (!seen || op.answered < at) {
			firstSeen[op.value] = op.answered
		}
	}
	var known []operation
	for _, op := range ops {
		if at, seen := firstSeen[op.value]; op.isWrite() && op.outcome == loadgen.Unknown && seen {
			op.answered, op.outcome = max(at, op.sent), loadgen.Done
		}
		if op.outcome == loadgen.Done {
			known = append(known, op)
		}
	}
	return known
}

// countStale counts reads of a value that had surely been replaced before they began.
func countStale(ops []operation) (stale int) {
	writes := slices.DeleteFunc(slices.Clone(ops), func(op operation) bool { return !op.isWrite() })
	slices.SortFunc(writes, func(a, b operation) int { return cmp.Compare(a.answered, b.answered) })
	writtenBy := map[int64]time.Duration{absent: -1}
	latestSent := make([]time.Duration, len(writes)) // among writes[:i+1]
	for i, write := range writes {
		writtenBy[write.value] = write.answered
		latestSent[i] = max(write.sent, latestSent[max(0, i-1)])
	}
	for _, op := range ops {
		at, written := writtenBy[op.value]
		if op.isWrite() || !written {
			continue
		}
		earlier := sort.Search(len(writes), func(i int) bool { return writes[i].answered >= op.sent })
		if earlier > 0 && latestSent[earlier-1] > at {
			stale++
		}
	}
	return stale
}
