package lab

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/lab/workload"
	"github.com/sluice/sluice/slots"
)

// send runs the scenario's own command on some nodes, or else on the node that has its key.
func (e *experiment) send(ctx context.Context, a *act) error {
	e.update(func() { e.ledger.Disturbed(e.elapsed()) })
	var replies []string
	try := func(ctx context.Context, sender interface {
		Try(context.Context, ...string) (resp.Reply, loadgen.Outcome, error)
		Close()
	}) error {
		defer sender.Close()
		reply, _, err := sender.Try(ctx, a.words...)
		if err == nil {
			replies = append(replies, workload.QuoteReply(reply))
		}
		return err
	}
	defer func() { e.noteReplies(a, replies) }()
	if len(a.nodes) > 0 {
		return e.askEach(ctx, a, func(ctx context.Context, node int) error {
			server := e.cluster.Nodes[node]
			return try(ctx, loadgen.NewPinned(server.Dialer, server.Addr(), maxWait))
		})
	}
	var addrs []string
	for _, node := range e.answering() {
		addrs = append(addrs, e.cluster.Nodes[node].Addr())
	}
	if len(addrs) == 0 {
		return skip("no node answers")
	}
	e.mark(a, "")
	ctx, cancel := e.briefly(ctx)
	defer cancel()
	if err := try(ctx, loadgen.NewRouter(e.cluster.Nodes[0].Dialer, addrs, maxWait)); err != nil {
		return refused{explain(ctx, err)}
	}
	return nil
}

func (e *experiment) noteReplies(a *act, replies []string) {
	if len(replies) == 0 {
		return
	}
	e.update(func() {
		event := &e.result.Events[a.event]
		event.Reply = strings.Join(replies, "; ")
		fmt.Fprintf(e.options.Progress, "%7.2fs  → %s\n", e.elapsed().Seconds(), printable(event.Reply))
	})
}

// populate writes keys all over the slots, so that syncs, saves and loads take as long as a user's would.
func (e *experiment) populate(ctx context.Context, a *act) error {
	e.mark(a, "")
	view, value := e.view(ctx), workload.Noise(int(a.bytes))
	keyOf := func(n int32) string { return "populated:" + strconv.Itoa(int(n)) }
	var owners [slots.Count]string
	for _, member := range view {
		for first, last := range member.Runs() {
			for slot := first; slot <= last; slot++ {
				owners[slot] = member.Addr
			}
		}
	}
	shares := map[string][]int32{}
	for n := range int32(a.number) {
		owner := owners[slots.ForKey([]byte(keyOf(n)))]
		shares[owner] = append(shares[owner], n)
	}
	if len(shares[""]) > 0 {
		return refused{errors.New("some slots have no owner")}
	}
	for addr, share := range shares {
		conn, err := loadgen.Dial(ctx, e.cluster.Nodes[0].Dialer, addr, e.patience)
		if err == nil {
			err = conn.Pipeline(len(share), func(dst []byte, i int) []byte {
				return resp.AppendCommandStrings(dst, "SET", keyOf(share[i]), value)
			}, nil)
			conn.Close()
		}
		if err != nil {
			return refused{fmt.Errorf("%s: %w", addr, err)}
		}
	}
	return nil
}
