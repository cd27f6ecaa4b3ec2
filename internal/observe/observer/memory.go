package observer

import (
	"fmt"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/words"
	"github.com/sluice/sluice/internal/observe/status"
)

const (
	// warnPercent of a limit leaves an operator some time to act.
	warnPercent = 90
	// abandonedWarningLife is how long status tells of work that was given up for want of memory.
	abandonedWarningLife = 5 * time.Minute
)

// readMemory takes the value of each INFO field from number.
func readMemory(number func(field string) int64) *status.Memory {
	return &status.Memory{
		LimitBytes: number("process_memory_limit"), LoadingBytes: number("mem_loading"), ViewBytes: number("mem_frozen_views"),
		GarbageBytes: number("mem_garbage"), UnusedBytes: number("mem_unused"),
		RuntimeBytes: number("used_memory_runtime"), ClientBytes: number("mem_clients_normal"),
	}
}

func (o *Observer) memoryWarnings(r *status.Reading, number func(field string) int64) (warnings []string) {
	warnIfNear := func(usedBytes, limitBytes int64, what string) {
		if limitBytes > 0 && usedBytes >= limitBytes/100*warnPercent {
			warnings = append(warnings, fmt.Sprintf("is using %d%% of %s, which is %s", 100*usedBytes/limitBytes, what, words.Bytes(limitBytes)))
		}
	}
	// A cache is meant to be full, and a primary that is full has a problem instead.
	isCache := strings.HasPrefix(string(o.parts.Config.Get().MaxMemoryPolicy), "allkeys")
	if keys := o.parts.Keys; !isCache && (keys.IsFollower() || !keys.IsFull()) {
		warnIfNear(r.DatasetBytes, r.MaxMemoryBytes, "the memory for its data")
	}
	warnIfNear(r.ResidentBytes, r.Memory.LimitBytes, "its process's memory limit")
	if time.Since(time.Unix(number("abandoned_views_last_time"), 0)) < abandonedWarningLife {
		warnings = append(warnings, "has given up a snapshot, a sync, a move or a big reply for want of memory; see its log")
	}
	return warnings
}
