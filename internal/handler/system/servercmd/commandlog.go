package servercmd

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
)

// commandLogs are the three logs of COMMANDLOG. SLOWLOG shows the first too.
type commandLogs struct{ slow, largeRequests, largeReplies callLog }

func newCommandLogs() *commandLogs {
	return &commandLogs{
		slow:          callLog{maxLen: func(c *config.Config) int { return c.SlowlogMaxLen }},
		largeRequests: callLog{maxLen: func(c *config.Config) int { return c.LargeRequestMaxLen }},
		largeReplies:  callLog{maxLen: func(c *config.Config) int { return c.LargeReplyMaxLen }},
	}
}

func (l *commandLogs) specs() []command.Spec {
	const flags = command.Admin | anytime
	return append(l.slow.slowLogSpecs(), []command.Spec{
		{Name: "commandlog|get", Arity: 4, Flags: flags, Run: l.named((*callLog).getCounted), Tips: []string{"request_policy:all_nodes", "nondeterministic_output"}, Summary: "Lists the latest slow commands, large requests or large replies."},
		{Name: "commandlog|len", Arity: 3, Flags: flags, Run: l.named((*callLog).count), Tips: []string{"request_policy:all_nodes", "response_policy:agg_sum", "nondeterministic_output"}, Summary: "Counts the entries of one log."},
		{Name: "commandlog|reset", Arity: 3, Flags: flags, Run: l.named((*callLog).reset), Tips: everywhere, Summary: "Drops the entries of one log."},
	}...)
}

// named makes a handler that works on the log that the last argument names.
func (l *commandLogs) named(run func(*callLog, *command.Call)) func(*command.Call) {
	return func(c *command.Call) {
		switch last := len(c.Args) - 1; {
		case c.Is(last, "slow"):
			run(&l.slow, c)
		case c.Is(last, "large-request"):
			run(&l.largeRequests, c)
		case c.Is(last, "large-reply"):
			run(&l.largeReplies, c)
		default:
			c.Out.Error("ERR type should be one of the following: slow, large-request, large-reply")
		}
	}
}
