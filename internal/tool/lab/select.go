package lab

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/tool/local"
)

// viewTimeout bounds the wait for nodes that are starting to say who has which role.
const viewTimeout = 2 * time.Second

// resolve returns the nodes that a selector means now.
func (e *experiment) resolve(ctx context.Context, s selector) []int {
	isAbsent := func(node int) bool { return node < 0 || e.absent[node] }
	switch s.role {
	case aNode:
		return slices.DeleteFunc([]int{s.index}, isAbsent)
	case lastNamed:
		return slices.DeleteFunc(slices.Clone(e.lastNamed), isAbsent)
	case everyone:
		return e.present()
	case wholeShard:
		return e.membersOf(s.index)
	}
	witness := e.consult(ctx)
	chosen, _ := witness.view.Owner(e.homes[s.index].first)
	// Redis has no leader; any primary matters as much as another.
	if s.role == leader && e.options.Program.IsSluice {
		chosen, _ = witness.view.WithID(witness.leader)
	}
	node := slices.Index(e.cluster.Addrs(), chosen.Addr)
	if s.role == aPrimary || s.role == leader {
		return slices.DeleteFunc([]int{node}, isAbsent)
	}
	replicas := slices.DeleteFunc(e.membersOf(s.index), func(member int) bool { return member == node })
	if s.role == allReplicas || len(replicas) == 0 {
		return replicas
	}
	answering := e.answering()
	return []int{replicas[max(0, slices.IndexFunc(replicas, func(replica int) bool { return slices.Contains(answering, replica) }))]}
}

// testimony is the cluster as one node sees it.
type testimony struct {
	view   local.View
	leader string // the node id of Raft's
	index  int64  // in Raft's log
	cuts   int    // of the node's links
}

func (e *experiment) view(ctx context.Context) local.View { return e.consult(ctx).view }

// consult returns the newest view that some node has, or else the last that it returned.
func (e *experiment) consult(ctx context.Context) testimony {
	ctx, cancel := context.WithTimeout(ctx, viewTimeout)
	defer cancel()
	var best testimony
	_ = local.Poll(ctx, func() error { // with no answer, the last view serves
		nodes := e.answering()
		heard := e.hear(ctx, nodes)
		if len(heard) == 0 && len(nodes) > 0 {
			return errors.New("no node answers")
		}
		if len(heard) > 0 {
			best = slices.MinFunc(heard, func(a, b testimony) int {
				return cmp.Or(cmp.Compare(b.index, a.index), cmp.Compare(a.cuts, b.cuts), cmp.Compare(len(b.leader), len(a.leader)))
			})
		}
		return nil
	})
	e.mu.Lock()
	defer e.mu.Unlock()
	if best.view != nil {
		e.lastView = best.view
	}
	best.view = e.lastView
	return best
}

// hear returns the views of those nodes that answer, and know a cluster with slots.
func (e *experiment) hear(ctx context.Context, nodes []int) (heard []testimony) {
	var asking sync.WaitGroup
	for _, node := range nodes {
		asking.Go(func() {
			server := e.cluster.Nodes[node]
			text, infoErr := server.Do(ctx, "CLUSTER", "INFO").Text()
			view, err := server.View(ctx)
			if _, owned := view.Owner(e.homes[0].first); !owned || err != nil || infoErr != nil {
				return
			}
			info := local.ParseInfo(text)
			index, _ := info.Int("cluster_raft_index") // Redis has none
			e.update(func() {
				heard = append(heard, testimony{view, info["cluster_raft_leader"], index, e.cutsAtLocked(node)})
			})
		})
	}
	asking.Wait()
	return heard
}

// answering returns the nodes that are neither down nor frozen.
func (e *experiment) answering() []int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.DeleteFunc(e.present(), func(node int) bool { return !e.nodes[node].answers() })
}
