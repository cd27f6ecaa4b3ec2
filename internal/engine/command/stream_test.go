package command_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestASlowReaderOfABigReplySeesOnePointInTimeAndCostsNoBuffer(t *testing.T) {
	const elements, elementBytes = 6000, 8000
	filler := strings.Repeat("o", elementBytes)
	for read, write := range map[string]string{
		"HGETALL big":     "HSET big %[1]d %[2]s",
		"SMEMBERS big":    "SADD big %[1]d%[2]s",
		"SUNION big none": "SADD big %[1]d%[2]s",
		"LRANGE big 0 -1": "RPUSH big %[1]d%[2]s",
		"ZRANGE big 0 -1": "ZADD big %[1]d %[1]d%[2]s",
		"GET big":         "APPEND big %[1]d%[2]s",
	} {
		t.Run(read, func(t *testing.T) {
			n := nodetest.Start(t)
			writer, reader := n.Dial(), n.Dial()
			for i := range elements {
				writer.Do(fmt.Sprintf(write, i, filler))
			}
			sentBefore := writer.Info("total_net_output_bytes")
			reader.Send(read)
			reader.AwaitReply() // the replies to INFO count as output too
			testkit.Eventually(t, "the reply is well under way", func() bool { return writer.Info("total_net_output_bytes") > sentBefore+1<<20 })

			// The reader has read nothing. Writes go ahead, and nothing piles up for it.
			writer.Do(fmt.Sprintf(write, elements-1, "new"))
			writer.Want("DEL big", "1")
			if buffered := writer.Info("mem_clients_normal"); buffered > elements*elementBytes/10 {
				t.Errorf("clients hold %d bytes", buffered)
			}
			if reply := reader.Receive(); strings.Count(reply, "o") != elements*elementBytes || strings.Contains(reply, "new") {
				t.Errorf("the reply of %d bytes is not the value as it was", len(reply))
			}
			writer.AwaitInfo("used_memory", 0)
		})
	}
}

func TestBigEntriesAmongSmallOnesAreNotCopiedIntoTheReplyBuffer(t *testing.T) {
	const big, bigBytes, small = 16, 2 << 20, 12_000
	n := nodetest.Start(t)
	writer, reader, ids := n.Dial(), n.Dial(), ""
	for i := 1; i <= big; i++ {
		writer.Want(fmt.Sprintf("EVAL %q 1 s %d %d", "return redis.call('XADD', KEYS[1], ARGV[1], 'f', string.rep('o', ARGV[2]))", i, bigBytes), fmt.Sprint(i, "-0"))
		ids += fmt.Sprint(" ", i)
	}
	writer.Want(fmt.Sprintf("EVAL %q 1 s %d", "for i = 1, tonumber(ARGV[1]) do redis.call('XADD', KEYS[1], '*', 'f', 'v') end", small), "nil")
	writer.Want("XGROUP CREATE s g 0", "OK")
	for _, read := range []string{
		fmt.Sprint("XREADGROUP GROUP g c COUNT ", big, " STREAMS s >"), "XREADGROUP GROUP g c STREAMS s 0", "XCLAIM s g c 0" + ids, "XAUTOCLAIM s g c 0 0",
	} {
		sentBefore := writer.Info("total_net_output_bytes")
		reader.Send(read)
		reader.AwaitReply()
		testkit.Eventually(t, "the reply is well under way", func() bool { return writer.Info("total_net_output_bytes") > sentBefore+1<<20 })
		if buffered := writer.Info("mem_clients_normal"); buffered > big*bigBytes/2 {
			t.Errorf("%s: clients hold %d bytes", read, buffered)
		}
		if got := strings.Count(reader.Receive(), "o"); got != big*bigBytes {
			t.Errorf("%s: the reply has %d bytes of the entries", read, got)
		}
	}
}
