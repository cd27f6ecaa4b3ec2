package servercmd

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// latencySamples is how many seconds with a spike each event remembers.
	latencySamples = 160
	graphColumns   = 40
)

// spike is the worst case of an event within one second.
type spike struct{ second, millis int64 }

type latencySeries struct {
	spikes      []spike // oldest first, never empty
	worstMillis int64
}

// latencyLog records the commands that took latency-monitor-threshold or more.
type latencyLog struct {
	mu     sync.Mutex
	events map[string]latencySeries
}

func (l *latencyLog) specs() []command.Spec {
	return []command.Spec{
		{Name: "latency|latest", Arity: 2, Flags: admin, Tips: perNode, Run: l.locked(l.latest), Summary: "Gives each event's latest and worst spike."},
		{Name: "latency|history", Arity: 3, Flags: admin, Tips: perNode, Run: l.locked(l.history), Summary: "Lists an event's spikes."},
		{Name: "latency|graph", Arity: 3, Flags: admin, Tips: perNode, Run: l.locked(l.graph), Summary: "Draws an event's spikes."},
		{Name: "latency|doctor", Arity: 2, Flags: admin, Tips: perNode, Run: l.locked(l.doctor), Summary: "Sums the spikes up in words."},
		{Name: "latency|reset", Arity: -2, Flags: admin, Tips: []string{"request_policy:all_nodes", "response_policy:agg_sum"}, Run: l.locked(l.reset), Summary: "Drops the spikes of the named events, or all."},
		{Name: "latency|histogram", Arity: -2, Flags: admin, Tips: perNode, Run: histograms, Summary: "Gives the distribution of each command's run time."},
	}
}

func (l *latencyLog) observe(c *command.Call, took time.Duration) {
	if threshold := c.Config().LatencyMonitorThreshold; threshold == 0 || took < threshold {
		return
	}
	event, latest := "command", spike{time.Now().Unix(), took.Milliseconds()}
	if c.Spec.Flags.Has(command.Fast) {
		event = "fast-command"
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	series := l.events[event]
	if n := len(series.spikes); n > 0 && series.spikes[n-1].second == latest.second {
		series.spikes[n-1].millis = max(series.spikes[n-1].millis, latest.millis)
	} else {
		series.spikes = append(series.spikes[max(0, n+1-latencySamples):], latest)
	}
	series.worstMillis = max(series.worstMillis, latest.millis)
	l.events[event] = series
}

func (l *latencyLog) locked(run func(*command.Call)) func(*command.Call) {
	return func(c *command.Call) {
		l.mu.Lock()
		defer l.mu.Unlock()
		run(c)
	}
}

func (l *latencyLog) latest(c *command.Call) {
	c.Out.Array(len(l.events))
	for _, event := range slices.Sorted(maps.Keys(l.events)) {
		series := l.events[event]
		last := series.spikes[len(series.spikes)-1]
		c.Out.Array(4)
		c.Out.BulkString(event)
		c.Out.Int(last.second)
		c.Out.Int(last.millis)
		c.Out.Int(series.worstMillis)
	}
}

func (l *latencyLog) history(c *command.Call) {
	spikes := l.events[string(c.Args[2])].spikes
	c.Out.Array(len(spikes))
	for _, spike := range spikes {
		c.Out.Array(2)
		c.Out.Int(spike.second)
		c.Out.Int(spike.millis)
	}
}

func (l *latencyLog) graph(c *command.Call) {
	series, ok := l.events[string(c.Args[2])]
	if !ok {
		c.Out.Errorf("ERR No samples available for event '%s'", command.Echo(c.Args[2]))
		return
	}
	text := fmt.Sprintf("%s - all time high %d ms\n", c.Args[2], series.worstMillis)
	for _, spike := range series.spikes {
		bar := strings.Repeat("#", int(1+(graphColumns-1)*spike.millis/max(series.worstMillis, 1)))
		text += fmt.Sprintf("%6ds ago %-*s %d ms\n", time.Now().Unix()-spike.second, graphColumns, bar, spike.millis)
	}
	c.Out.Verbatim("txt", text)
}

func (l *latencyLog) doctor(c *command.Call) {
	var text string
	for _, event := range slices.Sorted(maps.Keys(l.events)) {
		series := l.events[event]
		text += fmt.Sprintf("%s: %d latency spikes, the worst of %d ms.\n", event, len(series.spikes), series.worstMillis)
	}
	switch {
	case text != "":
		text += "A slow command delays only the clients of its own keys. SLOWLOG GET shows which commands these were.\n"
	case c.Config().LatencyMonitorThreshold == 0:
		text = "Latency monitoring is off. Turn it on with CONFIG SET latency-monitor-threshold <milliseconds>.\n"
	default:
		text = "No latency spike has been recorded.\n"
	}
	c.Out.Verbatim("txt", text)
}

func (l *latencyLog) reset(c *command.Call) {
	before := len(l.events)
	if len(c.Args) == 2 {
		clear(l.events)
	}
	for _, event := range c.Args[2:] {
		delete(l.events, string(event))
	}
	c.Out.Int(int64(before - len(l.events)))
}

func histograms(c *command.Call) {
	c.Client.FlushStats()
	wanted := map[string]command.Stats{}
	for _, spec := range public(requested(c)) {
		for _, member := range append(public(spec.Subcommands), spec) {
			if stats := member.Stats(); stats.Calls > 0 && c.Config().LatencyTracking {
				wanted[member.Name] = stats
			}
		}
	}
	c.Out.Map(len(wanted))
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		c.Out.BulkString(name)
		writeHistogram(c.Out, wanted[name])
	}
}

// writeHistogram maps each bound in microseconds to the number of calls within it.
func writeHistogram(out *resp.Writer, stats command.Stats) {
	var pairs []int64
	var within int64
	for bucket, calls := range stats.Latency {
		if within += calls; calls > 0 {
			pairs = append(pairs, 1<<bucket, within)
		}
	}
	out.Map(2)
	out.IntField("calls", within)
	out.BulkString("histogram_usec")
	out.Map(len(pairs) / 2)
	for _, n := range pairs {
		out.Int(n)
	}
}

// percentileMicros returns the bound of the bucket that holds a percentile.
func percentileMicros(stats command.Stats, percent float64) float64 {
	var total, within int64
	for _, calls := range stats.Latency {
		total += calls
	}
	for bucket, calls := range stats.Latency {
		if within += calls; float64(within) >= float64(total)*percent/100 {
			return float64(int64(1) << bucket)
		}
	}
	return 0
}
