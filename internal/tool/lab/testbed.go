package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/faultfs"
	"github.com/sluice/sluice/internal/tool/lab/netns"
	"github.com/sluice/sluice/internal/tool/lab/promise"
	"github.com/sluice/sluice/internal/tool/lab/relay"
	"github.com/sluice/sluice/internal/tool/local"
)

// testbed is what the nodes run on. It knows them by their index in the cluster.
type testbed interface {
	// strike applies kill, stop, start, freeze or thaw.
	strike(ctx context.Context, v verb, nodes []int) error
	// impair gives these links their faults, and mends all others.
	impair(faults linkFaults) error
	// mishap says how a node crashed or ended unasked, or returns "".
	mishap(ctx context.Context, node int, shouldRun bool) string
}

type linkFaults struct {
	cut   map[promise.Link]bool
	delay map[promise.Link]time.Duration
}

func (f linkFaults) cutLinks() (links []netns.Link) {
	for link := range f.cut {
		links = append(links, netns.Link(link))
	}
	return links
}

// badShutdown is the server's failure, not the experiment's.
type badShutdown struct{ error }

// processes is the testbed of nodes that the lab has started itself.
type processes struct {
	nodes []*local.Server
	// Each of these is nil unless the scenario needs it.
	network *netns.Network
	relay   *relay.Relay
	disks   []*faultfs.Disk
}

// place puts a node on the private network, or behind the relay.
func (p *processes) place(node int, options *local.Options) {
	switch {
	case p.network != nil:
		options.Host, options.Dialer = netns.Address(node), p.network.Dial
		options.Enter = func() error { return p.network.Enter(node) }
		options.Args = append(options.Args, "--protected-mode", "no", "--enable-debug-command", "yes")
	case p.relay != nil:
		options.Bind, options.Dialer = relay.Hidden, relay.Dial
		options.Args = append(options.Args, "--cluster-announce-ip", options.Host)
	}
}

// admitClient lets another process reach the nodes as the lab's own clients do. It
// returns what the thread that forks it must do, if anything.
func (p *processes) admitClient() (enter func() error) {
	switch {
	case p.network != nil:
		return p.network.EnterHub
	case p.relay != nil:
		p.relay.AdmitOutsiders()
	}
	return nil
}

// files is where a node's data really is. Its log is outside, so that no fault of the disk strikes that.
func (p *processes) files(node int) string { return filepath.Join(p.nodes[node].Dir, "data") }

func (p *processes) adopt(nodes []*local.Server, withDisks bool) error {
	p.nodes = nodes
	for node, server := range nodes {
		server.DataDir = p.files(node)
		if err := os.MkdirAll(server.DataDir, 0o755); err != nil {
			return err
		}
		if withDisks {
			disk, err := faultfs.New(p.files(node))
			if err != nil {
				return err
			}
			p.disks, server.DataDir = append(p.disks, disk), filepath.Join(server.Dir, "mount")
		}
	}
	return nil
}

func (p *processes) close() {
	for _, disk := range p.disks {
		disk.Close()
	}
	if p.relay != nil {
		p.relay.Close()
	}
	if p.network != nil {
		p.network.Close()
	}
}

func (p *processes) strike(ctx context.Context, v verb, nodes []int) error {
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
			p.noteEnded(node)
		case kill:
			server.Kill()
			p.noteEnded(node)
		case start:
			if err := p.launch(node); err != nil {
				return fmt.Errorf("node %d: %w", node, err)
			}
		}
	}
	if failures != nil {
		return badShutdown{failures}
	}
	return nil
}

func (p *processes) launch(node int) error {
	server := p.nodes[node]
	if p.disks != nil {
		if err := p.disks[node].Mount(server.DataDir); err != nil {
			return err
		}
	}
	if err := server.Launch(); err != nil || p.relay == nil {
		return err
	}
	return p.relay.Add(node, server.PID(), server.Port, server.Port+local.BusPortOffset)
}

func (p *processes) noteEnded(node int) {
	if p.relay != nil {
		p.relay.Remove(node)
	}
}

func (p *processes) impair(faults linkFaults) error {
	if p.relay == nil {
		return p.network.Drop(faults.cutLinks())
	}
	relayed := map[relay.Link]relay.Fault{}
	for link, delay := range faults.delay {
		relayed[relay.Link(link)] = relay.Fault{Delay: delay}
	}
	for link := range faults.cut {
		relayed[relay.Link(link)] = relay.Fault{Cut: true}
	}
	p.relay.SetFaults(relayed)
	return nil
}

func (p *processes) mishap(_ context.Context, node int, shouldRun bool) string {
	server := p.nodes[node]
	if crash := server.Crash(); crash != "" {
		return fmt.Sprintf("crashed: %.200s", crash)
	}
	if shouldRun && !server.Running() {
		return fmt.Sprintf("ended by itself (%s): %s", server.ExitStatus(), server.LogTail(1))
	}
	return ""
}
