package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/app"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/local"
)

// clientPatience is how long the user's program may take to recover. Some client
// libraries reload their slot map only once a minute.
const clientPatience = 2 * time.Minute

// ClientResult is what became of the user's own program.
type ClientResult struct {
	Command string `json:"command"`
	Exit    string `json:"exit"`
	Failed  bool   `json:"failed"`
	// The figures count only if there are lanes. Unended means that OutageMs is a lower bound.
	Successes int          `json:"successes"`
	Failures  int          `json:"failures"`
	OutageMs  float64      `json:"outage_ms"`
	Unended   bool         `json:"unended,omitempty"`
	Lanes     []ClientLane `json:"lanes"`
	// Output is the last lines that reported no request.
	Output []string `json:"output,omitempty"`
}

// ClientLane is the requests that the program reported under one name.
type ClientLane struct {
	Name    string         `json:"name"`
	FromMs  float64        `json:"from_ms"`
	UntilMs float64        `json:"until_ms"`
	Outages []ClientOutage `json:"outages"`
}

// ClientOutage is a time in which a lane failed or was silent.
type ClientOutage struct {
	Period
	Failures int    `json:"failures"`
	Reason   string `json:"reason,omitempty"`
	Unended  bool   `json:"unended,omitempty"`
}

func (c *ClientResult) unendedLanes() (names []string) {
	for _, lane := range c.Lanes {
		if slices.ContainsFunc(lane.Outages, func(o ClientOutage) bool { return o.Unended }) {
			names = append(names, lane.Name)
		}
	}
	return names
}

// startClient runs the user's program, if there is one, and waits until it is at work.
func (r *Rig) startClient(ctx context.Context) (*app.Program, error) {
	if r.options.Client == "" {
		return nil, nil
	}
	options := app.Options{
		Command: r.options.Client,
		Echo:    func(line string) { fmt.Fprintf(r.options.Progress, "  client  %s\n", printable(line)) },
	}
	var addrs []string
	var nodes []*loadgen.Pinned
	for _, server := range r.Nodes() {
		node := loadgen.NewPinned(server.Dialer, server.Addr(), defaultPatience)
		defer node.Close()
		addrs, nodes = append(addrs, server.Addr()), append(nodes, node)
	}
	options.Env = []string{"SLUICE_ADDRS=" + strings.Join(addrs, ",")}
	if password := r.options.Access.Password; password != "" {
		options.Env = append(options.Env, "REDISCLI_AUTH="+password)
	}
	if r.processes != nil {
		options.Enter = r.processes.admitClient()
	}
	before, err := countConnections(ctx, nodes)
	if err != nil {
		return nil, err
	}
	program, err := app.Start(options)
	if err != nil {
		return nil, fmt.Errorf("--client: %w", err)
	}
	starting, cancel := context.WithTimeout(ctx, defaultPatience)
	defer cancel()
	err = local.Poll(starting, func() error {
		if now, _ := countConnections(starting, nodes); now > before || program.HasReported() || program.HasEnded() {
			return nil
		}
		return errors.New("it has connected to no node; their addresses are in SLUICE_ADDRS")
	})
	if err != nil {
		program.Stop(starting.Done())
		return nil, fmt.Errorf("--client: %w", err)
	}
	return program, nil
}

// countConnections totals those that the nodes have ever accepted.
func countConnections(ctx context.Context, nodes []*loadgen.Pinned) (total int64, err error) {
	for _, node := range nodes {
		reply, _, err := node.Try(ctx, "INFO", "stats")
		if err != nil {
			return 0, fmt.Errorf("INFO on %s: %w", node.Asked(), err)
		}
		accepted, err := local.ParseInfo(reply.Text).Int("total_connections_received")
		if err != nil {
			return 0, err
		}
		total += accepted
	}
	return total, nil
}

// awaitClient waits until the user's program succeeds again, and reports whether it does.
func (e *experiment) awaitClient(ctx context.Context) bool {
	if e.client == nil {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, max(clientPatience, e.patience))
	defer cancel()
	from, announced := time.Now(), false
	return local.Poll(ctx, func() error {
		lanes := e.client.UnwellSince(from)
		if e.client.HasEnded() || len(lanes) == 0 {
			return nil
		}
		if !announced && time.Since(from) > 3*time.Second {
			announced = true
			fmt.Fprintf(e.options.Progress, "%7.2fs  the cluster serves; waiting for the client to print %s for a second\n",
				e.elapsed().Seconds(), printable(describeSuccesses(lanes)))
		}
		return errors.New("it has not recovered")
	}) == nil
}

// describeSuccesses gives the lines that some lanes print when all is well.
func describeSuccesses(lanes []string) string {
	var lines []string
	for _, lane := range lanes[:min(len(lanes), maxClientLanes)] {
		lines = append(lines, strings.TrimSuffix("ok:"+lane, ":"))
	}
	return strings.Join(lines, ", ")
}

// stopClient ends the user's program, and records what became of it.
func (e *experiment) stopClient(ctx context.Context) {
	if e.client == nil {
		return
	}
	outcome := e.client.Stop(ctx.Done())
	since := func(t time.Time) float64 { return toMs(max(0, t.Sub(e.began))) }
	c := &ClientResult{Command: e.options.Client, Exit: outcome.Exit, Failed: outcome.Failed, Output: outcome.Tail, Unended: e.clientGivenUp}
	for _, lane := range outcome.Lanes {
		c.Successes, c.Failures = c.Successes+lane.Successes, c.Failures+lane.Failures
		described := ClientLane{Name: lane.Name, FromMs: since(lane.First), UntilMs: since(outcome.Until)}
		for _, o := range lane.Outages {
			period := Period{since(o.From), since(o.Until)}
			c.OutageMs, c.Unended = max(c.OutageMs, period.LengthMs()), c.Unended || o.Unended
			described.Outages = append(described.Outages, ClientOutage{period, o.Failures, o.Reason, o.Unended})
		}
		c.Lanes = append(c.Lanes, described)
	}
	e.update(func() { e.result.addClient(c, since(outcome.Until), toMs(e.recoveredAt)) })
}

func (r *Result) addClient(c *ClientResult, endedMs, recoveredMs float64) {
	r.Client = c
	var faultMs, lastFaultMs float64
	for _, event := range r.Events {
		if event.Class() == "fault" {
			faultMs, lastFaultMs = cmp.Or(faultMs, event.AtMs), event.AtMs
		}
	}
	switch {
	case c.Failed:
		text := fmt.Sprintf("The client failed: %s.", c.Exit)
		if len(c.Output) > 0 {
			text += " Its last words: " + strings.Join(c.Output[max(0, len(c.Output)-3):], " / ")
		}
		at := time.Duration(endedMs * float64(time.Millisecond))
		r.Findings.Add(history.Finding{Kind: history.ClientFailed, Text: text, From: at, Until: at})
	case endedMs < faultMs:
		r.Undecided = "the client ended before the first fault; it has to run until it gets SIGTERM"
	case endedMs < max(lastFaultMs, recoveredMs):
		r.Undecided = "the client ended before the faults were over; it has to run until it gets SIGTERM"
	case len(c.Lanes) == 0:
		r.Remarks = append(r.Remarks, "the client printed no line that begins with ok or fail, so its outage is unknown")
	case c.Successes == 0:
		r.Undecided = "the client reported no success at all"
	case len(c.unendedLanes()) > 0:
		r.Remarks = append(r.Remarks, "the client had not recovered at its end, and no longer printed "+describeSuccesses(c.unendedLanes()))
	case faultMs > 0 && slices.ContainsFunc(c.Lanes, func(lane ClientLane) bool { return lane.FromMs > faultMs }):
		r.Remarks = append(r.Remarks, "the client began to report only after the first fault, so its outage may have been longer")
	}
}
