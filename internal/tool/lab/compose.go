package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/lab/compose"
	"github.com/sluice/sluice/internal/tool/local"
)

// RunOnCompose is Run on the running containers of a Compose project, which it
// reaches by their published ports. However the run ends, it then repairs its
// faults, deletes its keys and returns the slots that it moved.
func RunOnCompose(ctx context.Context, scenario *Scenario, options Options) (*Result, error) {
	notOurs := errors.New("these are containers")
	rig := &Rig{options: options, scenario: scenario, lacks: map[Means]error{OwnNodes: notOurs, Relay: notOurs, Disks: notOurs}}
	bed, err := rig.attach(ctx)
	if err != nil {
		return nil, cmp.Or(interruption(ctx), err)
	}
	e, err := rig.newExperiment(ctx, rig.scenario, options.Seed)
	if err != nil {
		return nil, cmp.Or(interruption(ctx), err)
	}
	err = e.conduct(ctx, options.Seed)
	if untidy := e.restore(context.WithoutCancel(ctx), bed); untidy != nil {
		untidy = fmt.Errorf("the cluster could not be put back as it was: %w", untidy)
		if err != nil {
			return nil, errors.Join(err, untidy)
		}
		e.result.Problems, e.result.Verdict = append(e.result.Problems, untidy.Error()), Fail
	}
	if err = cmp.Or(interruption(ctx), err); err != nil {
		return nil, err
	}
	return e.result, nil
}

func interruption(ctx context.Context) error {
	if ctx.Err() != nil {
		return ErrInterrupted
	}
	return nil
}

// attach finds the project's nodes and fits the scenario to them.
func (r *Rig) attach(ctx context.Context) (*containers, error) {
	ctx, cancel := context.WithTimeout(ctx, defaultPatience)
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
		r.options.Access = client.Access{Password: container.Getenv("SLUICE_REQUIREPASS")}
		dialer := r.options.Access.Dialer(nil)
		nodes = append(nodes, local.Options{Program: r.options.Program, Host: addr.Addr().String(), Port: int(addr.Port()), Dialer: dialer})
		bed.nodes, r.names = append(bed.nodes, container), append(r.names, container.Service())
	}
	if len(nodes) == 0 {
		return nil, errors.New("no container of this Compose project sets SLUICE_CLUSTER_ANNOUNCE_EXTERNAL; run the lab beside Sluice's docker-compose.yml")
	}
	r.testbed, r.cluster = bed, local.Attach(nodes, func(node int) bool { return bed.nodes[node].State.Running })
	if err := r.cluster.WaitReady(ctx); err != nil {
		return nil, err
	}
	if err := r.fit(ctx, bed); err != nil {
		return nil, fmt.Errorf("%s cannot run on these containers: %w", r.scenario.Name, err)
	}
	return bed, r.learnSetup(ctx)
}

func (r *Rig) fit(ctx context.Context, bed *containers) error {
	view, err := r.cluster.Nodes[0].View(ctx)
	if err != nil {
		return err
	}
	scenario, misfit := r.scenario.fitTo(view)
	if err := errors.Join(misfit, r.survey(view)); err != nil {
		return err
	}
	r.scenario = scenario
	for _, option := range scenario.options {
		name, want := strings.ToLower(option[0]), strings.Join(option[1:], " ")
		variable := local.OptionVariable(name)
		for i, node := range r.cluster.Nodes {
			pair, err := node.Do(ctx, "CONFIG", "GET", name).StringSlice()
			switch {
			case err != nil:
				return err
			case len(pair) != 2:
				return fmt.Errorf("there is no option %q", name)
			// CONFIG GET spells sizes in bytes, whatever the environment says.
			case !strings.EqualFold(pair[1], want) && !strings.EqualFold(bed.nodes[i].Getenv(variable), want):
				return fmt.Errorf("it needs %s %s, and %s has %q; set `%s: %q` under x-options in docker-compose.yml, and bring the project up again",
					name, want, r.names[i], pair[1], variable, want)
			}
		}
	}
	if scenario.NeedsNetwork() {
		return bed.drop(nil)
	}
	return nil
}

// fitTo gives a scenario the shape of a running cluster, which must agree with what the file states.
func (s *Scenario) fitTo(view local.View) (*Scenario, error) {
	found := shape{replicas: len(view)}
	for _, primary := range view {
		if len(primary.Slots) == 0 {
			continue
		}
		replicas := len(slices.DeleteFunc(slices.Clone(view), func(m local.Member) bool { return m.PrimaryID != primary.ID }))
		if s.stated["replicas"] && replicas != s.replicas {
			return nil, fmt.Errorf("it is written for `replicas %d`, and %s has %d", s.replicas, primary.Addr, replicas)
		}
		found.shards, found.replicas = found.shards+1, min(found.replicas, replicas)
	}
	found.spares = len(view) - found.shards*(1+found.replicas)
	switch {
	case s.stated["shards"] && found.shards != s.shards:
		return nil, fmt.Errorf("it is written for `shards %d`, and the cluster has %d; without that line it takes the cluster as it is", s.shards, found.shards)
	case found.spares < s.spares:
		return nil, fmt.Errorf("it is written for `spares %d`, and the cluster has %d", s.spares, found.spares)
	}
	return s.reshape(found)
}

func (e *experiment) restore(ctx context.Context, bed *containers) error {
	ctx, cancel := context.WithTimeout(ctx, defaultPatience)
	defer cancel()
	if err := bed.repair(ctx, e.scenario.NeedsNetwork()); err != nil {
		return err
	}
	for _, state := range e.nodes {
		state.down, state.frozen = false, false
	}
	if err := errors.Join(e.cluster.WaitReady(ctx), e.deleteKeys(ctx)); err != nil {
		return err
	}
	for shard, home := range e.homes {
		err := e.withOwner(ctx, home.traveller, func(view local.View, owner *local.Server) error {
			primary, server, err := e.primaryOf(view, shard)
			if err != nil || server == owner {
				return err
			}
			return owner.MigrateSlots(ctx, home.traveller, home.traveller, primary.ID)
		})
		if err != nil {
			return err
		}
	}
	return nil
}
