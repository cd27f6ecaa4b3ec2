package servercmd

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/conncmd"
)

// How much of a command an entry keeps, as in Redis.
const (
	slowLogMaxArgs     = 32
	slowLogMaxArgBytes = 128
)

type slowEntry struct {
	id            int64
	at            time.Time
	took          time.Duration
	args          []string
	address, name string
}

type slowLog struct {
	mu      sync.Mutex
	entries []slowEntry // oldest first
	nextID  int64
}

func (l *slowLog) specs() []command.Spec {
	const flags = command.Admin | anytime
	return []command.Spec{
		{Name: "slowlog|get", Arity: -2, Flags: flags, Run: l.get, Tips: []string{"request_policy:all_nodes", "nondeterministic_output"}, Summary: "Lists the latest slow commands."},
		{Name: "slowlog|len", Arity: 2, Flags: flags, Run: l.count, Tips: []string{"request_policy:all_nodes", "response_policy:agg_sum", "nondeterministic_output"}, Summary: "Counts the entries."},
		{Name: "slowlog|reset", Arity: 2, Flags: flags, Run: l.reset, Tips: everywhere, Summary: "Drops the entries."},
	}
}

func (l *slowLog) observe(c *command.Call, took time.Duration) {
	settings := c.Config()
	if settings.SlowlogLogSlowerThan < 0 || took < settings.SlowlogLogSlowerThan || c.Spec.Flags.Has(command.SkipSlowlog) {
		return
	}
	entry := slowEntry{at: time.Now(), took: took, args: abridge(c)}
	if !c.Client.Replays() {
		entry.address, _ = conncmd.Addresses(c.Client.Conn)
		entry.name = conncmd.ProfileOf(c.Client).Name()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	entry.id = l.nextID
	l.nextID++
	l.entries = append(l.entries, entry)
	l.entries = l.entries[max(0, len(l.entries)-settings.SlowlogMaxLen):]
}

func abridge(c *command.Call) []string {
	args := make([]string, min(len(c.Args), slowLogMaxArgs))
	for i := range args {
		switch arg := shownArg(c, i); {
		case i == slowLogMaxArgs-1 && len(c.Args) > slowLogMaxArgs:
			args[i] = fmt.Sprintf("... (%d more arguments)", len(c.Args)-i)
		case len(arg) > slowLogMaxArgBytes:
			args[i] = fmt.Sprintf("%s... (%d more bytes)", arg[:slowLogMaxArgBytes], len(arg)-slowLogMaxArgBytes)
		default:
			args[i] = string(arg)
		}
	}
	return args
}

// snapshot may share memory with the log, since entries are only ever appended.
func (l *slowLog) snapshot() []slowEntry {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.entries
}

func (l *slowLog) get(c *command.Call) {
	count, ok := int64(10), !c.TooManyArgs(3)
	if len(c.Args) == 3 {
		count, ok = c.IntIn(2, -1, math.MaxInt64, "ERR count should be greater than or equal to -1")
	}
	if !ok {
		return
	}
	entries, out := l.snapshot(), c.Out
	if count >= 0 && count < int64(len(entries)) {
		entries = entries[len(entries)-int(count):]
	}
	out.Array(len(entries))
	for _, entry := range slices.Backward(entries) {
		out.Array(6)
		out.Int(entry.id)
		out.Int(entry.at.Unix())
		out.Int(entry.took.Microseconds())
		out.BulkStrings(entry.args...)
		out.BulkString(entry.address)
		out.BulkString(entry.name)
	}
}

func (l *slowLog) count(c *command.Call) { c.Out.Int(int64(len(l.snapshot()))) }

func (l *slowLog) reset(c *command.Call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
	c.Out.OK()
}
