package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/compose"
	"github.com/sluice/sluice/internal/tool/local"
)

// minHomeSlots leaves room for a slot that names the shard and two busy ones.
const minHomeSlots = 3

// RunOnCompose is Run on the running containers of a Compose project, which it
// reaches by their published ports. However the run ends, it then repairs its
// faults, deletes its keys and returns the slots that it moved.
func RunOnCompose(ctx context.Context, scenario *Scenario, options Options) (*Result, error) {
	e := newExperiment(scenario, options)
	bed, err := e.attach(ctx)
	if err == nil {
		err = e.conduct(ctx)
		if untidy := e.restore(context.WithoutCancel(ctx), bed); untidy != nil {
			untidy = fmt.Errorf("the cluster could not be put back as it was: %w", untidy)
			if err != nil || ctx.Err() != nil {
				return nil, errors.Join(err, untidy)
			}
			e.result.Problems, e.result.Verdict = append(e.result.Problems, untidy.Error()), Fail
		}
	}
	switch {
	case ctx.Err() != nil:
		return nil, errors.New("interrupted")
	case err != nil:
		return nil, err
	}
	return e.result, nil
}

// attach finds the project's nodes and checks that the scenario can run on them.
func (e *experiment) attach(ctx context.Context) (*containers, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	found, err := compose.Find(ctx)
	if err != nil {
		return nil, err
	}
	bed := &containers{since: time.Now()}
	var nodes []local.Options
	for _, container := range found {
		announced := container.Getenv("SLUICE_CLUSTER_ANNOUNCE_EXTERNAL")
		if announced == "" {
			continue // an application beside the cluster
		}
		addr, err := netip.ParseAddrPort(announced)
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s announces %q, which is not an IP address and a port", container.Service(), announced)
		case !container.State.Running || container.State.Paused:
			return nil, fmt.Errorf("%s is stopped or paused, and the lab begins with a whole cluster", container.Service())
		}
		dialer := client.Access{Password: container.Getenv("SLUICE_REQUIREPASS")}.Dialer(nil)
		nodes = append(nodes, local.Options{Program: e.options.Program, Host: addr.Addr().String(), Port: int(addr.Port()), Dialer: dialer})
		bed.nodes, e.result.Nodes = append(bed.nodes, container), append(e.result.Nodes, container.Service())
	}
	if len(nodes) == 0 {
		return nil, errors.New("no container of this Compose project sets SLUICE_CLUSTER_ANNOUNCE_EXTERNAL; run the lab beside Sluice's docker-compose.yml")
	}
	e.testbed, e.cluster = bed, local.Attach(nodes, func(node int) bool { return bed.nodes[node].State.Running })
	if err := e.cluster.WaitReady(ctx); err != nil {
		return nil, err
	}
	if err := e.checkFit(ctx, bed); err != nil {
		return nil, fmt.Errorf("%s cannot run on these containers: %w", e.scenario.Name, err)
	}
	return bed, nil
}

func (e *experiment) checkFit(ctx context.Context, bed *containers) error {
	view, err := e.cluster.Nodes[0].View(ctx)
	if err != nil {
		return err
	}
	if e.homes, err = e.scenario.homesIn(view); err != nil {
		return err
	}
	for _, option := range e.scenario.options {
		name, want := strings.ToLower(option[0]), strings.Join(option[1:], " ")
		variable := local.OptionVariable(name)
		for i, node := range e.cluster.Nodes {
			pair, err := node.Do(ctx, "CONFIG", "GET", name).StringSlice()
			switch {
			case err != nil:
				return err
			case len(pair) != 2:
				return fmt.Errorf("there is no option %q", name)
			// CONFIG GET spells sizes in bytes, whatever the environment says.
			case !strings.EqualFold(pair[1], want) && !strings.EqualFold(bed.nodes[i].Getenv(variable), want):
				return fmt.Errorf("it needs %s %s, and %s has %q; set `%s: %q` under x-options in docker-compose.yml, and bring the project up again",
					name, want, e.result.nodeName(i), pair[1], variable, want)
			}
		}
	}
	if e.scenario.NeedsNetwork() {
		return bed.drop(nil)
	}
	return nil
}

// homesIn returns each shard's longest run of slots, if the cluster has the scenario's shape.
func (s *Scenario) homesIn(view local.View) (homes []slotRun, err error) {
	for _, primary := range view {
		if len(primary.Slots) == 0 {
			continue
		}
		var home slotRun
		for first, last := range primary.Runs() {
			if last-first > home.last-home.first {
				home = slotRun{first, last}
			}
		}
		replicas := len(slices.DeleteFunc(slices.Clone(view), func(m local.Member) bool { return m.PrimaryID != primary.ID }))
		switch {
		case replicas != s.replicas:
			return nil, fmt.Errorf("it is written for `replicas %d`, and %s has %d", s.replicas, primary.Addr, replicas)
		case home.last-home.first+1 < minHomeSlots:
			return nil, fmt.Errorf("%s has no %d slots in a row", primary.Addr, minHomeSlots)
		}
		homes = append(homes, home)
	}
	if len(homes) != s.shards {
		return nil, fmt.Errorf("it is written for `shards %d`, and the cluster has %d; --show prints a copy to change", s.shards, len(homes))
	}
	slices.SortFunc(homes, func(a, b slotRun) int { return cmp.Compare(a.first, b.first) })
	return homes, nil
}

func (e *experiment) restore(ctx context.Context, bed *containers) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := bed.repair(ctx, e.scenario.NeedsNetwork()); err != nil {
		return err
	}
	clear(e.frozen)
	e.cut = nil
	if err := e.cluster.WaitReady(ctx); err != nil {
		return err
	}
	for i, g := range e.workload.groups {
		err := e.consult(ctx, func(_ *local.Server, view local.View) error {
			owner, _ := view.Owner(g.slot)
			server := e.cluster.Node(owner.Addr)
			if server == nil {
				return fmt.Errorf("slot %d has no primary", g.slot)
			}
			if err := g.deleteKeys(ctx, server); err != nil {
				return err
			}
			if home, _ := view.Owner(e.homes[i/2].first); home.ID != owner.ID {
				return server.MigrateSlots(ctx, g.slot, g.slot, home.ID)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (g *group) deleteKeys(ctx context.Context, owner *local.Server) error {
	keys, err := owner.Do(ctx, "CLUSTER", "GETKEYSINSLOT", g.slot, math.MaxInt32).StringSlice()
	if err != nil {
		return err
	}
	keys = slices.DeleteFunc(keys, func(key string) bool { return !strings.HasPrefix(key, g.prefix) })
	for batch := range slices.Chunk(keys, auditBatch) {
		command := []any{"UNLINK"}
		for _, key := range batch {
			command = append(command, key)
		}
		if err := owner.Do(ctx, command...).Err(); err != nil {
			return err
		}
	}
	return nil
}
