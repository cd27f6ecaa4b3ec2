package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/faultfs"
	"github.com/sluice/sluice/internal/tool/lab/netns"
	"github.com/sluice/sluice/internal/tool/lab/relay"
	"github.com/sluice/sluice/internal/tool/local"
)

// privatePort is the first node's port on a private network, where all are free.
const privatePort = 7001

// Rig is a cluster with the means to break it. One experiment runs on it at a time.
type Rig struct {
	options  Options
	scenario *Scenario // for which it was made
	setup    Setup
	// firstTimeout is the cluster-node-timeout that the nodes started with.
	firstTimeout time.Duration
	cluster      *local.Cluster
	testbed      testbed
	names        []string // of the nodes, if they have names
	homes        []home   // of the shards
	// shardOf has each node's shard, or noShard. No step moves a node to another.
	shardOf []int
	// absent has the nodes that a step has yet to add, or has removed.
	absent map[int]bool
	// lacks says why some means are not to be had.
	lacks map[Means]error

	// The rest is set only if the rig starts the nodes.
	processes *processes
	dir       string
	ports     *local.Ports
	seeded    bool // the nodes form the cluster by themselves
}

const (
	noShard = -1
	noNode  = -1
)

// NewRig prepares the cluster that a scenario needs. It starts no node.
func NewRig(scenario *Scenario, options Options) (*Rig, error) {
	dir, err := os.MkdirTemp(options.Dir, "sluice-lab-")
	if err != nil {
		return nil, err
	}
	r := &Rig{options: options, scenario: scenario, dir: dir, processes: &processes{}, absent: map[int]bool{}, lacks: map[Means]error{}}
	r.testbed = r.processes
	if err := r.prepare(scenario); err != nil {
		r.Close(false)
		return nil, err
	}
	return r, nil
}

func (r *Rig) prepare(s *Scenario) (err error) {
	if r.dir, err = filepath.Abs(r.dir); err != nil {
		return err
	}
	layout := local.ClusterOptions{
		Program: r.options.Program, Shards: s.shards, Replicas: s.replicas, Spares: s.spares + s.count(addNode),
		Dir: r.dir, Access: r.options.Access, FirstPort: privatePort,
	}
	if s.usesRelay() {
		r.processes.relay, r.lacks[Relay] = relay.New()
	}
	if s.needs(Disks) {
		r.lacks[Disks] = checkDisks(r.dir)
	}
	if s.NeedsNetwork() {
		r.processes.network, err = netns.New(layout.Size())
	} else if r.ports, err = local.ReservePorts(layout.Size()); err == nil {
		layout.FirstPort = r.ports.First
	}
	if err != nil {
		return err
	}
	// Only a seed finds its way back from an empty directory.
	r.seeded = s.count(wipe) > 0 && r.options.Program.IsSluice
	layout.Args = slices.Concat(local.HarnessArgs, []string{"--cluster-node-timeout", "1000", "--enable-debug-command", "local"},
		r.seedArgs(s, layout.FirstPort), s.serverArgs(), r.options.ServerArgs)
	layout.Customize = r.processes.place
	if r.cluster, err = local.NewCluster(layout); err != nil {
		return err
	}
	for node := s.size(); node < layout.Size(); node++ {
		r.absent[node] = true
	}
	r.homes = make([]home, s.shards)
	return r.processes.adopt(r.cluster.Nodes, s.needs(Disks) && r.lacks[Disks] == nil)
}

func (r *Rig) seedArgs(s *Scenario, firstPort int) []string {
	if !r.seeded {
		return nil
	}
	var seeds []string
	for node := range s.inShards() {
		host := local.Loopback
		if r.processes.network != nil {
			host = netns.Address(node)
		}
		seeds = append(seeds, fmt.Sprint(host, ":", firstPort+node))
	}
	return []string{"--cluster-seeds", strings.Join(seeds, " "), "--cluster-seed-replicas", strconv.Itoa(s.replicas)}
}

// Lacking returns the means that this machine lacks, with the reasons. It tries them out in dir.
func Lacking(dir string) map[Means]error {
	lacks := map[Means]error{}
	if _, err := relay.New(); err != nil {
		lacks[Relay] = err
	}
	if err := checkDisks(dir); err != nil {
		lacks[Disks] = err
	}
	return lacks
}

func checkDisks(parent string) error {
	dir, err := os.MkdirTemp(parent, "sluice-lab-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	disk, err := faultfs.New(filepath.Join(dir, "disk"))
	if err != nil {
		return err
	}
	return errors.Join(disk.Mount(filepath.Join(dir, "mount")), disk.Close())
}

// Start starts the nodes, and waits until they are a cluster.
func (r *Rig) Start(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, defaultPatience)
	defer cancel()
	if err := r.testbed.strike(ctx, start, r.present()); err != nil {
		return err
	}
	for _, node := range r.present() {
		if err := r.cluster.Nodes[node].WaitReady(ctx); err != nil {
			return err
		}
	}
	form := r.cluster.Form
	if r.seeded {
		form = r.awaitSeeds
	}
	if err := form(ctx); err != nil {
		return err
	}
	view, err := r.cluster.Nodes[0].View(ctx)
	if err != nil {
		return err
	}
	return errors.Join(r.survey(view), r.learnSetup(ctx))
}

// awaitSeeds needs more than WaitReady, since nodes without a shard are ready too.
func (r *Rig) awaitSeeds(ctx context.Context) error {
	return local.Poll(ctx, func() error {
		view, err := r.cluster.Nodes[0].View(ctx)
		if err != nil {
			return err
		}
		for _, node := range r.cluster.Nodes[:r.cluster.InShards()] {
			if member, _ := view.At(node.Addr()); !member.InShard() {
				return fmt.Errorf("the seed %s has no shard", node.Addr())
			}
		}
		return r.cluster.CheckReady(ctx)
	})
}

func (r *Rig) present() (nodes []int) {
	for node := range r.cluster.Nodes {
		if !r.absent[node] {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// Nodes returns the servers that are in the cluster.
func (r *Rig) Nodes() (servers []*local.Server) {
	for _, node := range r.present() {
		servers = append(servers, r.cluster.Nodes[node])
	}
	return servers
}

// Close ends the nodes. If keep is set, it returns the directory with their files.
func (r *Rig) Close(keep bool) (dir string) {
	if r.cluster != nil {
		r.cluster.Kill()
	}
	r.processes.close()
	if r.ports != nil {
		r.ports.Release()
	}
	if keep {
		return r.dir
	}
	os.RemoveAll(r.dir)
	return ""
}
