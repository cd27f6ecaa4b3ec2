package server

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/redis/resp"
)

func TestRequestsSentAByteAtATime(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		slow, conn := r.connectBoth()
		other := r.connect()
		for _, b := range "*2\r\n$4\r\nECHO\r\n$2\r\nhi\r\nECHO \"\\x41\"\r\n" {
			before := conn.Usage().BytesIn
			slow.send(string(b))
			other.send("PING\r\n").expect("+OK")
			r.await("the byte to be read", func() bool { return conn.Usage().BytesIn > before })
		}
		slow.expect(`"hi"`, `"A"`)
	})
}

func TestHangUpRightAfterTheLastRequestIsNoticed(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		for range 50 {
			r.connect().send("PING\n").expect("+OK").send("ECHO last\n").hangUp().expect(`"last"`).expectClosed()
		}
		r.await("every session to close", func() bool { return r.sessions.Load() == 0 })
	})
}

func TestLastRepliesAreSentBeforeClosing(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		const count = 10_000
		c := r.connect().send(strings.Repeat("KB\n", count) + "QUIT\nPING\n")
		r.await("QUIT", func() bool { return r.handled.Load() == count+1 })
		for range count {
			c.read()
		}
		c.expect("+OK").expectClosed()
	})
}

func TestMalformedRequestEndsOnlyItsConnection(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		other := r.connect()
		r.connect().send("PING\n*1\r\n$-2\r\nab\r\nPING\n").expect("+OK", "-ERR Protocol error: invalid bulk length").expectClosed()
		r.connect().send("POST / HTTP/1.1\r\nHost: a\r\n\r\nFLUSHALL\r\n").expectClosed()
		r.connect().send("GET / HTTP/1.1\r\nhost: a\r\n\r\nFLUSHALL\r\n").expectClosed()
		other.send("PING\n").expect("+OK")
		if handled := r.handled.Load(); handled != 3 {
			t.Errorf("%d requests ran, want two PINGs and the GET", handled)
		}
	})
}

func TestClientThatWritesEverythingFirstGetsEveryReply(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		count, padding := scaled(1_000_000), strings.Repeat("-", 40) // enough replies to pause it
		if !strings.HasSuffix(t.Name(), "tcp") {
			count /= 10
		}
		pipeline := []byte("VIEW 10000\n")
		for i := range count {
			pipeline = resp.AppendCommandStrings(pipeline, "ECHO", padding+strconv.Itoa(i))
		}
		for _, withView := range []bool{false, true} {
			c := r.connect()
			if !withView {
				c.send(string(pipeline[len("VIEW 10000\n"):]))
			} else if view := c.send(string(pipeline)).read(); len(view.Elems) != 10000 {
				t.Fatalf("the view has %d elements", len(view.Elems))
			}
			for i := range count {
				if got := c.read().Text; got[len(padding):] != strconv.Itoa(i) {
					t.Fatalf("reply %d is %q", i, got)
				}
			}
		}
	})
}

func TestHugeRequestsLeaveNoBuffersBehind(t *testing.T) {
	t.Parallel()
	r := newRig(t, "tcp")
	c, conn := r.connectBoth()
	count, value := scaled(1_000_000), strings.Repeat("0123456789", scaled(2_000_000))
	c.send(string(resp.AppendCommandStrings(nil, slices.Repeat([]string{"COUNT"}, count)...))).expect(fmt.Sprint(":", count))
	if c.send(string(resp.AppendCommandStrings(nil, "ECHO", value))).read().Text != value {
		t.Fatal("the value changed on the way")
	}
	r.await("the buffers to go", func() bool { u := conn.Usage(); return u.QueryCapacity+u.OutputCapacity == 0 })
	c.send("ECHO " + value[:1000] + "\n").expect(strconv.Quote(value[:1000]))
}

func TestNothingLeavesIfBeforeSendFails(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		for _, next := range []string{"", "VIEW 1000\n", "BLOCK 0\n"} {
			c := r.connect().send("PING\nDEPOSE\n" + next)
			if got, _ := io.ReadAll(c); len(got) > 0 {
				t.Errorf("before %q, received %.20q", next, got)
			}
		}
	})
}

func TestWait(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		c, conn := r.connectBoth()
		c.send("BLOCK 1ms\n").expect("-wait timed out")

		c.send("ECHO before\nBLOCK 1h\n").expect(`"before"`)
		conn.Push([]byte("+meanwhile\r\n"))
		const behind = 100_000 // more than the socket holds
		c.expect("+meanwhile").send(strings.Repeat("ECHO "+strings.Repeat("x", 60)+"\n", behind))
		r.unblock <- struct{}{}
		c.expect(`"1h"`)
		for range behind {
			c.read()
		}

		handled := r.handled.Load()
		c.send("BLOCK 0\nPING\n").hangUp()
		<-conn.Done()
		if ran := r.handled.Load() - handled; ran != 1 {
			t.Errorf("%d requests ran, want only the blocked one", ran)
		}

		c, conn = r.connectBoth()
		c.send("PING\nBLOCK 0\n").expect("+OK")
		conn.Kill()
		c.expectClosed()
	})
}

func TestPushesComeBetweenReplies(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		c, conn := r.connectBoth()
		c.send("PUSH\nECHO next\n").expect("+OK", "+pushed", `"next"`)

		const pushes, views = 2000, 20
		go func() {
			for i := range pushes {
				conn.Push(fmt.Appendf(nil, ":%d\r\n", i))
			}
		}()
		c.send(strings.Repeat("VIEW 200\n", views))
		for nextPush, viewsSeen := int64(0), 0; nextPush < pushes || viewsSeen < views; {
			switch reply := c.read(); {
			case reply.Kind == resp.KindInt && reply.Int == nextPush:
				nextPush++
			case len(reply.Elems) == 200 && !slices.ContainsFunc(reply.Elems, func(e resp.Reply) bool { return e.Kind != resp.KindBulk }):
				viewsSeen++
			default:
				t.Fatalf("waiting for push %d, got %.50s", nextPush, reply)
			}
		}
		for range 100 {
			conn.Push([]byte("+idle\r\n"))
			c.expect("+idle")
		}
	})
}

func TestHijackLosesNoBytes(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, r *rig) {
		c, conn := r.connectBoth()
		long := strings.Repeat("y", 50_000)
		c.send("ECHO a\nHIJACK\n+"+long+"\r\n").expect(`"a"`, "+OK", "+"+long).send(":2\r\n").expect(":2")
		conn.Kill()
		c.expectClosed()
	})
}

func TestPipelineAllocatesNothing(t *testing.T) {
	r := newRig(t, "tcp")
	c, conn := r.connectBoth()
	if _, portable := conn.transport.(*portableTransport); portable {
		t.Skip("this system has no fast path")
	}
	if allocs := testing.AllocsPerRun(200, pipelineOf32(c)); allocs != 0 {
		t.Errorf("%v allocations per batch", allocs)
	}
}

func pipelineOf32(c *client) func() {
	batch := slices.Repeat(resp.AppendCommandStrings(nil, "SET", "key:000000123456", strings.Repeat("v", 32)), 32)
	replies := make([]byte, 32*len("+OK\r\n"))
	return func() {
		_, err := c.Write(batch)
		if err == nil {
			_, err = io.ReadFull(c.Conn, replies)
		}
		if err != nil {
			c.t.Fatal(err)
		}
	}
}

func BenchmarkPipelineOf32(b *testing.B) {
	roundTrip := pipelineOf32(newRig(b, "tcp").connect())
	for b.Loop() {
		roundTrip()
	}
}
