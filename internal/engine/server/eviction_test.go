package server

import (
	"io"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/base/budget"
	"github.com/sluice/sluice/internal/redis/resp"
)

// unfinishedRequest has so many bytes of an argument that goes on.
func unfinishedRequest(sizeBytes int) string {
	return "*1\r\n$400000000\r\n" + strings.Repeat("x", sizeBytes)
}

func TestTheLargestClientGoesWhenAllTogetherPassTheLimit(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		var conns []*Conn
		var total int64
		for _, size := range []int{100_000, 3_000_000, 100_000, 7_000_000} {
			c, conn := r.connectBoth()
			c.send(unfinishedRequest(size))
			r.await("the input", func() bool { return conn.Usage().QueryBytes > int64(size) })
			conns, total = append(conns, conn), total+conn.Usage().MemoryBytes()
		}
		exempt := conns[3]
		exempt.SetEvictable(false)
		r.SetMemoryLimit(total - exempt.Usage().MemoryBytes() - 1)
		r.await("the eviction", func() bool { return r.Stats().EvictedClients > 0 })
		for i, conn := range conns {
			if conn.killed() != (i == 1) {
				t.Errorf("client %d: closed = %v", i, conn.killed())
			}
		}
	})
}

func TestOneClientCannotOutrunTheLimit(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		r.SetMemoryLimit(1 << 20)
		c, conn := r.connectBoth()
		_, _ = io.WriteString(c, unfinishedRequest(16<<20)) // the server hangs up first
		r.await("the eviction", func() bool { return r.Stats().EvictedClients == 1 })
		if taken := conn.Usage().BytesIn; taken > 3<<20 {
			t.Errorf("%d bytes were taken in", taken)
		}
	})
}

func TestAClientThatReadsLateIsPausedRatherThanEvicted(t *testing.T) {
	r := newRig(t, "tcp")
	r.SetMemoryLimit(4 << 20)
	c, conn := r.connectBoth()
	c.send(strings.Repeat("KB\n", 20_000))
	r.await("the pause", func() bool { return conn.Usage().UnsentBytes > 1<<20 })
	for range 20_000 {
		c.read()
	}
	if r.Stats().EvictedClients != 0 {
		t.Error("it was evicted")
	}
}

func TestOnlyStalledReadersOfViewsAreExpelled(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		bystander := r.connect().send("PING\n").expect("+OK")
		r.connect().send("VIEW 1000000\n")
		r.await("the reader to stall", func() bool { return r.ExpelViewReaders() == 1 })
		bystander.send("PING\n").expect("+OK")
	})
}

func TestEmptyBuffersGoBeforeAnyClientDoes(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		text := strings.Repeat("x", 30_000)
		var clients []*client
		for range 20 {
			c, conn := r.connectBoth()
			clients = append(clients, c.send("ECHO "+text+"\n"))
			c.read()
			r.await("the end of the request", func() bool { return !conn.working.Load() && conn.Usage().QueryBytes == 0 })
		}
		r.SetMemoryLimit(minMemoryLimitBytes)
		r.takeCensus(r.Conns())
		r.SetMemoryLimit(budget.Unlimited)
		for _, c := range clients {
			c.send("PING\n").expect("+OK")
		}
	})
}

func TestClientsThatThereIsNoMemoryForAreTurnedAway(t *testing.T) {
	r := newRig(t, "tcp")
	r.SetConnectionRoom(2 * ConnectionBytes)
	first, _ := r.connectBoth()
	r.connectBoth()
	if reply := r.connect().read().String(); !strings.Contains(reply, "max number of clients") {
		t.Errorf("the third client got %s", reply)
	}
	first.send("PING\n").expect("+OK")
}

func TestASharedMessageCountsOnceAndKeepsItsPlace(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		const sizeBytes = 3 << 20
		r.SetMemoryLimit(4 * sizeBytes)
		text := strings.Repeat("0123456789ab", sizeBytes/12)
		message := resp.AppendBulkString(nil, text)
		var clients []*client
		for range 8 {
			c, conn := r.connectBoth()
			conn.Push([]byte("+before\r\n"))
			conn.PushShared(message[:1], message[1:])
			conn.Push([]byte("+between\r\n"))
			conn.PushShared(message[:1], message[1:])
			conn.Push([]byte("+after\r\n"))
			clients = append(clients, c.send("PING\n"))
		}
		r.takeCensus(r.Conns())
		for _, c := range clients {
			for _, marker := range []string{"+before", "+between"} {
				if got := c.expect(marker).read().String(); !strings.Contains(got, text) {
					t.Fatalf("after %s came %d other bytes", marker, len(got))
				}
			}
			c.expect("+after", "+OK")
		}
		for _, conn := range r.Conns() {
			r.await("an empty queue", func() bool { return conn.Usage().UnsentBytes == 0 })
		}
	})
}
