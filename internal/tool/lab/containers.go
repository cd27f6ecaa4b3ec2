package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/compose"
	"github.com/sluice/sluice/internal/tool/lab/netns"
	"github.com/sluice/sluice/internal/tool/local"
)

// stopSeconds is the stop_grace_period of docker-compose.yml.
const stopSeconds = "30"

// containers is the testbed of a Compose project.
type containers struct {
	nodes []compose.Container // each as it was after the lab last struck it
	since time.Time
	cut   []netns.Link
}

// dockerVerbs freeze with pause, since Docker takes any signal as a reason to
// suspend a container's restart policy.
var dockerVerbs = map[verb][]string{
	kill: {"kill"}, stop: {"stop", "-t", stopSeconds}, start: {"start"}, freeze: {"pause"}, thaw: {"unpause"},
}

// changes reports whether a verb has anything to do. Docker refuses it if not.
func changes(v verb, c *compose.Container) bool {
	switch v {
	case start:
		return !c.State.Running
	case freeze:
		return c.State.Running && !c.State.Paused
	case thaw:
		return c.State.Paused
	}
	return c.State.Running
}

func (c *containers) strike(ctx context.Context, v verb, nodes []int) error {
	nodes = slices.DeleteFunc(slices.Clone(nodes), func(node int) bool { return !changes(v, &c.nodes[node]) })
	if len(nodes) == 0 {
		return nil
	}
	if v == kill && len(nodes) > 1 {
		// So that none of them sees another one die.
		if err := c.strike(ctx, freeze, nodes); err != nil {
			return err
		}
	}
	if err := compose.Docker(ctx, slices.Concat(dockerVerbs[v], c.ids(nodes))...); err != nil {
		return err
	}
	// Docker may answer before it has recorded the change.
	err := local.Poll(ctx, func() error {
		if err := c.refresh(ctx, nodes); err != nil {
			return local.GiveUp(err)
		}
		if v != start && slices.ContainsFunc(nodes, func(node int) bool { return changes(v, &c.nodes[node]) }) {
			return errors.New("a container has not obeyed")
		}
		return nil
	})
	if err != nil {
		return err
	}
	if v == start && len(c.cut) > 0 {
		// A container starts with a new network namespace, and perhaps a new address.
		return c.drop(c.cut)
	}
	for _, node := range nodes {
		if state := c.nodes[node].State; v == stop && state.ExitCode != 0 {
			return badShutdown{fmt.Errorf("%s shut down badly: exit status %d", c.nodes[node].Service(), state.ExitCode)}
		}
	}
	return nil
}

func (c *containers) ids(nodes []int) (ids []string) {
	for _, node := range nodes {
		ids = append(ids, c.nodes[node].ID)
	}
	return ids
}

func (c *containers) refresh(ctx context.Context, nodes []int) error {
	fresh, err := compose.Inspect(ctx, c.ids(nodes)...)
	for i := range fresh {
		c.nodes[nodes[i]] = fresh[i]
	}
	return err
}

func (c *containers) impair(faults linkFaults) error { return c.drop(faults.cutLinks()) }

// drop filters inside each container. Clients come from the host's address, so
// they still reach every node.
func (c *containers) drop(links []netns.Link) error {
	c.cut = links
	for node, container := range c.nodes {
		if !container.State.Running {
			continue
		}
		if len(container.IPs()) == 0 {
			return fmt.Errorf("%w: %s has no IPv4 address of its own", netns.ErrUnavailable, container.Service())
		}
		var sources []string
		for _, link := range links {
			if link.To == node {
				sources = append(sources, c.nodes[link.From].IPs()...)
			}
		}
		if err := netns.DropFrom(container.NetworkSettings.SandboxKey, sources); err != nil {
			return err
		}
	}
	return nil
}

func (c *containers) mishap(ctx context.Context, node int, shouldRun bool) string {
	known := c.nodes[node]
	log, logErr := known.Log(ctx, c.since)
	now, err := compose.Inspect(ctx, known.ID)
	switch crash := local.CrashIn(log); {
	case err != nil || logErr != nil:
		return "could not be examined: " + errors.Join(logErr, err).Error()
	case crash != "":
		return fmt.Sprintf("crashed: %.200s", crash)
	case shouldRun && (!now[0].State.Running || !now[0].State.StartedAt.Equal(known.State.StartedAt)):
		return "ended by itself; see `docker compose logs " + known.Service() + "`"
	}
	return ""
}

// repair undoes every fault, even one that was interrupted halfway.
func (c *containers) repair(ctx context.Context, partitioned bool) error {
	all := make([]int, len(c.nodes))
	for node := range all {
		all[node] = node
	}
	err := c.refresh(ctx, all)
	if partitioned {
		err = errors.Join(err, c.drop(nil))
	}
	return errors.Join(err, c.strike(ctx, thaw, all), c.strike(ctx, start, all))
}
