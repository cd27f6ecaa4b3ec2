package server

import (
	"io"
	"strings"
	"testing"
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
