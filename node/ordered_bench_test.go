package node_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/redis/resp"
)

// pipeline sends commands in one write, and skips their replies without allocating.
type pipeline struct {
	request, replies []byte
}

func newPipeline(commands []string) pipeline {
	return pipeline{endedRequest(commands), make([]byte, 4<<20)}
}

// endedRequest adds a command whose reply marks the end.
func endedRequest(commands []string) (request []byte) {
	for _, command := range append(commands, "ECHO the-end") {
		request = resp.AppendCommandStrings(request, strings.Fields(command)...)
	}
	return request
}

func (p pipeline) run(t testing.TB, conn net.Conn) {
	_, err := conn.Write(p.request)
	for got := 0; err == nil && !bytes.HasSuffix(p.replies[:got], []byte("the-end\r\n")); {
		var n int
		n, err = conn.Read(p.replies[got:])
		got += n
	}
	if err != nil {
		t.Fatal(err)
	}
}

// BenchmarkOrdered times commands through one pipelined connection, on keys of
// 100,000 elements. A ? stands for a random number.
func BenchmarkOrdered(b *testing.B) {
	const elements, pipelined = 100_000, 512
	n := nodetest.Start(b)
	c := n.Dial()
	for _, add := range []string{"RPUSH l xxx", "ZADD z # element:#"} {
		sendNumbered(b, c, elements, add)
	}
	for name, cycle := range map[string][]string{
		"LPUSH+RPOP":   {"LPUSH l xxx", "RPOP l"},
		"RPUSH+LPOP":   {"RPUSH l xxx", "LPOP l"},
		"LRANGE_100":   {"LRANGE l 0 99"},
		"ZADD+ZPOPMIN": {"ZADD z -? element:-?", "ZPOPMIN z"},
		"XADD":         {"XADD x MAXLEN ~ 100000 * field value"},
	} {
		var commands []string
		for i := range pipelined {
			commands = append(commands, strings.ReplaceAll(cycle[i%len(cycle)], "?", fmt.Sprint(1+rand.IntN(elements))))
		}
		p, conn := newPipeline(commands), n.Dial().Conn
		b.Run(name, func(b *testing.B) {
			for done := 0; done < b.N; done += pipelined {
				p.run(b, conn)
			}
		})
	}
}
