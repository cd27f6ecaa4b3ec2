package lab

import (
	"context"
	"errors"
	"fmt"

	"github.com/sluice/sluice/internal/tool/lab/netns"
	"github.com/sluice/sluice/internal/tool/local"
)

// testbed is what the nodes run on. It knows them by their index in the cluster.
type testbed interface {
	// strike applies kill, stop, start, freeze or thaw.
	strike(ctx context.Context, v verb, nodes []int) error
	// drop makes these links, and no others, lose every packet.
	drop(links []netns.Link) error
	// mishap says how a node crashed or ended unasked, or returns "".
	mishap(ctx context.Context, node int, shouldRun bool) string
}

// badShutdown is the server's failure, not the experiment's.
type badShutdown struct{ error }

// processes is the testbed of nodes that the lab has started itself.
type processes struct {
	nodes   []*local.Server
	network *netns.Network // nil if the scenario has no partitions
}

func (p processes) strike(ctx context.Context, v verb, nodes []int) error {
	// Those to be killed are frozen first, so that none of them sees another one die.
	if v == freeze || v == kill {
		servers := make([]*local.Server, len(nodes))
		for i, node := range nodes {
			servers[i] = p.nodes[node]
		}
		local.Freeze(servers...)
	}
	var failures error
	for _, node := range nodes {
		switch server := p.nodes[node]; v {
		case thaw:
			server.Thaw()
		case stop:
			failures = errors.Join(failures, server.Stop(ctx))
		case kill:
			server.Kill()
		case start:
			if err := server.Launch(); err != nil {
				return fmt.Errorf("node %d: %w", node, err)
			}
		}
	}
	if failures != nil {
		return badShutdown{failures}
	}
	return nil
}

func (p processes) drop(links []netns.Link) error { return p.network.Drop(links) }

func (p processes) mishap(_ context.Context, node int, shouldRun bool) string {
	server := p.nodes[node]
	if crash := server.Crash(); crash != "" {
		return fmt.Sprintf("crashed: %.200s", crash)
	}
	if shouldRun && !server.Running() {
		return fmt.Sprintf("ended by itself (%s): %s", server.ExitStatus(), server.LogTail(1))
	}
	return ""
}
