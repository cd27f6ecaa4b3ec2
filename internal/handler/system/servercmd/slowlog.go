package servercmd

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/handler/system/conncmd"
)

// How much of a command an entry keeps, as in Redis.
const (
	slowLogMaxArgs     = 32
	slowLogMaxArgBytes = 128
)

type loggedCall struct {
	id int64
	at time.Time
	// measure is microseconds or bytes, as the log has it.
	measure       int64
	args          []string
	address, name string
}

// callLog is the latest calls that were slow, or had a large request or reply.
type callLog struct {
	maxLen func(*config.Config) int

	mu      sync.Mutex
	entries []loggedCall // oldest first
	nextID  int64
}

func (l *callLog) slowLogSpecs() []command.Spec {
	const flags = command.Admin | anytime
	return []command.Spec{
		{Name: "slowlog|get", Arity: -2, Flags: flags, Run: l.get, Tips: []string{"request_policy:all_nodes", "nondeterministic_output"}, Summary: "Lists the latest slow commands."},
		{Name: "slowlog|len", Arity: 2, Flags: flags, Run: l.count, Tips: []string{"request_policy:all_nodes", "response_policy:agg_sum", "nondeterministic_output"}, Summary: "Counts the entries."},
		{Name: "slowlog|reset", Arity: 2, Flags: flags, Run: l.reset, Tips: everywhere, Summary: "Drops the entries."},
	}
}

func (l *callLog) observe(c *command.Call, took time.Duration) {
	if threshold := c.Config().SlowlogLogSlowerThan; threshold >= 0 && took >= threshold {
		l.prepare(c)(took.Microseconds())
	}
}

// prepare takes what it needs from a call, which record may outlive.
func (l *callLog) prepare(c *command.Call) (record func(measure int64)) {
	if c.Spec.Flags.Has(command.SkipSlowlog) {
		return func(int64) {}
	}
	entry, maxLen := loggedCall{at: time.Now(), args: abridge(c)}, l.maxLen(c.Config())
	if !c.Client.Replays() {
		entry.address, _ = conncmd.Addresses(c.Client.Conn)
		entry.name = conncmd.ProfileOf(c.Client).Name()
	}
	return func(measure int64) {
		l.mu.Lock()
		defer l.mu.Unlock()
		entry.id, entry.measure = l.nextID, measure
		l.nextID++
		l.entries = append(l.entries, entry)
		l.entries = l.entries[max(0, len(l.entries)-maxLen):]
	}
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
func (l *callLog) snapshot() []loggedCall {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.entries
}

func (l *callLog) get(c *command.Call) {
	switch {
	case c.TooManyArgs(3):
	case len(c.Args) == 3:
		l.getCounted(c)
	default:
		l.replyLatest(c, 10)
	}
}

func (l *callLog) getCounted(c *command.Call) {
	if count, ok := c.IntIn(2, -1, math.MaxInt64, "ERR count should be greater than or equal to -1"); ok {
		l.replyLatest(c, count)
	}
}

// replyLatest gives all entries for a negative count.
func (l *callLog) replyLatest(c *command.Call, count int64) {
	entries, out := l.snapshot(), c.Out
	if count >= 0 && count < int64(len(entries)) {
		entries = entries[len(entries)-int(count):]
	}
	out.Array(len(entries))
	for _, entry := range slices.Backward(entries) {
		out.Array(6)
		out.Int(entry.id)
		out.Int(entry.at.Unix())
		out.Int(entry.measure)
		out.BulkStrings(entry.args...)
		out.BulkString(entry.address)
		out.BulkString(entry.name)
	}
}

func (l *callLog) count(c *command.Call) { c.Out.Int(int64(len(l.snapshot()))) }

func (l *callLog) reset(c *command.Call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
	c.Out.OK()
}
