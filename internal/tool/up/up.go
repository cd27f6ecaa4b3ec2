// Package up keeps a local cluster running in the foreground, for `sluice up`.
//
// The cluster's directory holds a subdirectory for each node and a record of
// the shape, so that a later run brings back the same cluster. Nothing in it is
// ever deleted. A node that ends is reported and left down: killing one is how
// people try a failover.
package up

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/local"
)

const (
	// readyTimeout bounds the wait for agreement, which begins after the nodes
	// have loaded their data.
	readyTimeout = 60 * time.Second
	// returnTimeout is for a cluster that has run before, and may need nodes that are elsewhere.
	returnTimeout = 20 * time.Second
	// stopTimeout leaves time for a final snapshot of a large data set.
	stopTimeout = 2 * time.Minute
)

// Options says which cluster to run.
type Options struct {
	Shape
	// The parts of Shape that were not given yield to an existing cluster's.
	ShardsGiven, ReplicasGiven, PortGiven bool

	// HTTPPort is the first node's dashboard, or 0. Unless it was given, the
	// cluster does without dashboards if their ports are taken.
	HTTPPort      int
	HTTPPortGiven bool

	Program    local.Program
	Dir        string
	Access     client.Access // what the nodes demand
	ServerArgs []string      // further options for every node
}

// Run starts the cluster, describes it on out, and stops it when ctx ends.
func Run(ctx context.Context, options Options, out io.Writer) error {
	if err := options.check(); err != nil {
		return err
	}
	dir, err := openDirectory(options.Dir)
	if err != nil {
		return err
	}
	defer dir.Close()

	saved, err := dir.resolve(options)
	if err != nil {
		return err
	}
	if err := saved.keepProtection(options.Access, dir); err != nil {
		return err
	}
	if err := checkPorts(&options, saved.Shape, out); err != nil {
		return err
	}
	cluster, err := start(ctx, options, dir, saved, out)
	if cluster == nil {
		return unlessInterrupted(ctx, err)
	}
	if err == nil {
		describe(ctx, cluster, dir.Name(), options, out)
		err = watch(ctx, cluster, out)
	}
	return errors.Join(unlessInterrupted(ctx, err), stop(cluster, out))
}

func unlessInterrupted(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// checkPorts turns off the default dashboards if they are in the way.
func checkPorts(options *Options, shape Shape, out io.Writer) error {
	for port := shape.Port; port < shape.Port+shape.size(); port++ {
		if err := local.CheckPortFree(port); err != nil {
			return fmt.Errorf("%w; stop what listens there, or start a new cluster with another --port", err)
		}
	}
	err := dashboards(options.HTTPPort).check(shape)
	if err != nil && !options.HTTPPortGiven {
		fmt.Fprintf(out, "No dashboard: %v\n", err)
		options.HTTPPort, err = 0, nil
	}
	return err
}

// start returns a cluster whenever there are nodes to stop, even with an error.
func start(ctx context.Context, options Options, dir directory, saved record, out io.Writer) (*local.Cluster, error) {
	if err := dir.save(saved); err != nil {
		return nil, err
	}
	if saved.Formed {
		fmt.Fprintf(out, "Bringing back the cluster in %s\n", dir.Name())
	} else {
		fmt.Fprintf(out, "Starting a new cluster in %s\n", dir.Name())
	}
	args := []string{"--appendonly", "yes", "--save", ""}
	if options.Access.TLS != nil {
		args = append(args, "--tls-http", "yes")
	}
	cluster, err := local.StartNodes(ctx, local.ClusterOptions{
		Program: options.Program, Shards: saved.Shards, Replicas: saved.Replicas, FirstPort: saved.Port, Dir: dir.Name(),
		Args: slices.Concat(args, options.ServerArgs), Access: options.Access,
		Customize: dashboards(options.HTTPPort).addTo,
	})
	if err != nil {
		return nil, err
	}

	ready, cancel := context.WithTimeout(ctx, readyTimeout)
	defer cancel()
	if !saved.Formed {
		if err := cluster.Form(ready); err != nil {
			return cluster, err
		}
		saved.Formed = true
		return cluster, dir.save(saved)
	}
	// The cluster may since have gained or lost nodes. Its owner needs it
	// running to put that right.
	ready, cancel = context.WithTimeout(ctx, returnTimeout)
	defer cancel()
	if err := local.Poll(ready, func() error { return cluster.Members(ready).CheckReady(ready) }); err != nil && ctx.Err() == nil {
		fmt.Fprintf(out, "Warning: the cluster is not ready: %v\n", err)
	}
	return cluster, ctx.Err()
}

// watch reports each node that ends, until ctx ends or no node is left.
func watch(ctx context.Context, cluster *local.Cluster, out io.Writer) error {
	ended := make(chan *local.Server, len(cluster.Nodes))
	for _, node := range cluster.Nodes {
		go func() {
			<-node.Exited()
			ended <- node
		}()
	}
	for range cluster.Nodes {
		select {
		case <-ctx.Done():
			return nil
		case node := <-ended:
			describeEnd(node, out)
		}
	}
	return errors.New("every node has ended")
}

func stop(cluster *local.Cluster, out io.Writer) error {
	fmt.Fprintln(out, "Stopping the nodes")
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	return cluster.Stop(ctx)
}
