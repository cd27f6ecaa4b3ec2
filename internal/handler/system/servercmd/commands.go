// Package servercmd holds the commands that describe and tune a node: INFO,
// CONFIG, COMMAND, MEMORY, SLOWLOG, COMMANDLOG, LATENCY, MONITOR, MODULE and DEBUG.
package servercmd

import (
	"log/slog"
	"time"

	"github.com/sluice/sluice/internal/base/version"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/engine/server"
	"github.com/sluice/sluice/internal/handler/system/conncmd"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/lazyfree"
)

// Parts are the parts of a node that these commands report on or act on.
type Parts struct {
	Dispatcher  *command.Dispatcher
	Server      *server.Server
	Connections *conncmd.Connections
	Keys        *keyspace.Keyspace
	Free        *lazyfree.Workers
	Config      *config.Live
	Info        *info.Registry
	Log         *slog.Logger

	// BeforeRewrite brings the configuration up to date for CONFIG REWRITE.
	BeforeRewrite func() error
	// ReloadTLS reads the certificates again.
	ReloadTLS func() error
}

const (
	anytime = command.Loading | command.Stale
	admin   = command.Admin | command.NoScript | anytime
)

var (
	varies     = []string{"nondeterministic_output"}
	everywhere = []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	perNode    = []string{"nondeterministic_output", "request_policy:all_nodes", "response_policy:special"}
	perShard   = []string{"nondeterministic_output", "request_policy:all_shards", "response_policy:special"}
)

// Install adds the commands, their hooks and their INFO fields. Once the command table
// is complete, run sample in a goroutine: it follows the rates and peaks in INFO.
func Install(parts Parts) (sample func(done <-chan struct{})) {
	d := parts.Dispatcher
	logs, latency, monitors := newCommandLogs(), &latencyLog{events: map[string]latencySeries{}}, &monitors{dispatcher: d}
	report := newReporter(parts)
	for _, specs := range [][]command.Spec{
		tableSpecs(), configSpecs(parts), debugSpecs(parts.Log), report.memorySpecs(), logs.specs(), moduleSpecs(), latency.specs(), {
			{Name: "info", Arity: -1, Flags: anytime, Categories: command.CategoryDangerous, Tips: perShard, Run: report.info, Summary: "Reports the node's state and counters."},
			{Name: "monitor", Arity: 1, Flags: admin, Run: command.Connected(monitors.add), Summary: "Streams the commands that the node runs."},
			{Name: "time", Arity: 1, Flags: anytime | command.Fast, Tips: varies, Run: showTime, Summary: "Gives the node's clock."},
			{Name: "lolwut", Arity: -1, Flags: command.ReadOnly | command.Fast, Run: lolwut, Summary: "Gives the versions."},
		},
	} {
		d.Register(command.Family("server", 0, specs...)...)
	}
	d.Guards = append(d.Guards, guardDebug)
	d.OnReset, d.OnClose = append(d.OnReset, monitors.remove), append(d.OnClose, monitors.remove)
	d.OnLargeRequest, d.OnLargeReply = logs.largeRequests.prepare, logs.largeReplies.prepare
	d.OnSlow = func(c *command.Call, took time.Duration) {
		logs.slow.observe(c, took)
		latency.observe(c, took)
	}
	return report.sampleUntil
}

func showTime(c *command.Call) {
	now := time.Now()
	c.Out.Array(2)
	c.Out.BulkInt(now.Unix())
	c.Out.BulkInt(int64(now.Nanosecond() / 1000))
}

func lolwut(c *command.Call) {
	if len(c.Args) >= 3 && c.Is(1, "version") {
		if _, ok := c.Int(2); !ok {
			return
		}
	}
	c.Out.Verbatim("txt", "Sluice "+version.Sluice()+", answering as Redis ver. "+version.Redis+"\n")
}
