package node_test

import (
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
)

func TestPipelinesOnOneKeyLoseNothing(t *testing.T) {
	const clients, length = 8, 300
	n := nodetest.Start(t)
	for _, family := range []struct{ add, count string }{
		{"SADD set %d", "SCARD set"}, {"HSET hash %d x", "HLEN hash"}, {"ZADD zset 1 %d", "ZCARD zset"}, {"LPUSH list %d", "LLEN list"},
	} {
		conns := make([]*nodetest.Conn, clients)
		for c := range conns {
			pipeline := make([]string, length)
			for i := range pipeline {
				pipeline[i] = fmt.Sprintf(family.add, c*length+i)
			}
			conns[c] = n.Dial()
			conns[c].Send(pipeline...)
		}
		for _, conn := range conns {
			for range length {
				conn.Receive()
			}
		}
		conns[0].Want(family.count, strconv.Itoa(clients*length))
	}
}

func TestPipelineThatBlocksHoldsUpNoOtherOnItsKey(t *testing.T) {
	r := newWaitingRoom(t)
	reads := slices.Repeat([]string{"ZCOUNT q 0 1"}, 10)
	stuck := r.Dial()
	stuck.Send(slices.Concat(reads, []string{"BZPOPMIN q 0"}, reads)...)
	r.admin.AwaitInfo("blocked_clients", 1)

	r.admin.Send(append(reads, "ZADD q 5 job")...)
	zeros := slices.Repeat([]string{"0"}, len(reads))
	r.admin.WantNext(append(zeros, "1")...)
	stuck.WantNext(slices.Concat(zeros, []string{"[q job 5]"}, zeros)...)
}
