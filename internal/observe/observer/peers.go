package observer

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/observe/status"
)

const (
	// streamKind carries one question and its answer, both in JSON.
	streamKind bus.Kind = "status"
	// maxParallelQuestions bounds the connections that one report opens at a time.
	maxParallelQuestions = 32
)

// answerTimeout allows for the round trips of a new connection on a link that the node
// timeout tolerates, and stays within the patience of `sluice status`.
func (o *Observer) answerTimeout() time.Duration {
	return min(max(o.parts.Config.Get().ClusterNodeTimeout, 2*time.Second), 5*time.Second)
}

// question asks for a selfAnswer, unless it says otherwise.
type question struct {
	// BigKeys asks primaries for a bigKeysAnswer.
	BigKeys bool
	// SlotMap asks primaries for a status.SlotMap. The answer of an older build reads as an empty one.
	SlotMap bool `json:",omitempty"`
}

// askAll returns the answers by node id. own gives this node's.
func askAll[T any](o *Observer, r *status.Report, q question, timeout time.Duration, own func() T) map[string]T {
	ctx, cancel := context.WithTimeout(o.ctx, timeout)
	defer cancel()
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(maxParallelQuestions)
	answers := map[string]T{}
	for _, node := range r.Nodes() {
		if node.Down || (q.BigKeys || q.SlotMap) && !node.Primary {
			continue
		}
		group.Go(func() (err error) {
			var answer T
			if id := topology.NodeID(node.ID); id == o.parts.Agent.View().Self {
				answer = own()
			} else if answer, err = ask[T](ctx, o.parts.Agent.Bus(), id, q); err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			answers[node.ID] = answer
			return nil
		})
	}
	_ = group.Wait() // the report shows who has not answered
	return answers
}

func ask[T any](ctx context.Context, b *bus.Bus, id topology.NodeID, q question) (answer T, err error) {
	conn, err := b.Dial(ctx, id, streamKind)
	if err != nil {
		return answer, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if err := bus.WriteJSON(conn, q); err != nil {
		return answer, err
	}
	return bus.ReadJSON[T](conn)
}

func (o *Observer) answerPeer(conn *bus.Conn) {
	_ = conn.SetDeadline(time.Now().Add(searchTimeout))
	switch q, err := bus.ReadJSON[question](conn); {
	case err != nil:
	case q.BigKeys:
		_ = bus.WriteJSON(conn, o.findOwnBigKeys())
	case q.SlotMap:
		_ = bus.WriteJSON(conn, o.ownSlotMap())
	default:
		_ = bus.WriteJSON(conn, o.describeSelf())
	}
}
