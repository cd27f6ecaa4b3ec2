package keycmd_test

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/redis/resp"
)

// These are the commands of redis-benchmark, counted over the whole process: the
// connection, the dispatcher, the handlers and the change log.
func TestCommonCommandsDoNotAllocate(t *testing.T) {
	const pipeline = 500
	c := nodetest.Start(t, "--appendonly", "yes", "--appendfsync", "no").Dial()
	c.Want("SET counter 1000000", "OK")
	// A slot has a header on the heap while it has keys, so these keep theirs.
	c.Want("MSET {set}stays v {k}stays v", "OK")
	c.Want("HSET hash n 1000000 f v", "2")
	for _, batch := range []struct{ commands, replies string }{
		{"SET k value", "+OK"},
		{"SET k value EX 1000", "+OK"},
		{"GET k", "$5|value"},
		{"INCR counter", ":1000000"},
		{"MSET a 1 b 2 c 3", "+OK"},
		{"HSET hash f v", ":0"},
		{"HGET hash f", "$1|v"},
		{"HINCRBY hash n 1", ":1000000"},
		{"SADD set m|SPOP set", ":1|$1|m"},
		{"SET k v|DEL k", "+OK|:1"},
	} {
		var request []byte
		for command := range strings.SplitSeq(batch.commands, "|") {
			request = resp.AppendCommandStrings(request, strings.Fields(command)...)
		}
		request = bytes.Repeat(request, pipeline)
		want := strings.ReplaceAll(batch.replies+"|", "|", "\r\n")
		replies := make([]byte, len(want)*pipeline)
		perPipeline := testing.AllocsPerRun(10, func() {
			_, writeErr := c.Write(request)
			if _, err := io.ReadFull(c, replies); err != nil || writeErr != nil || replies[len(replies)-len(want)] != want[0] {
				t.Fatalf("%s: %v, %v, %.40q", batch.commands, writeErr, err, replies)
			}
		})
		// The allowance is for the node's background work.
		if perPipeline > pipeline/5 {
			t.Errorf("%s: %v allocations for %d calls", batch.commands, perPipeline, pipeline)
		}
	}
}
