package node_test

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestSlotStatsCountEveryByteOfASlotsCommands(t *testing.T) {
	t.Parallel()
	c := nodetest.Start(t, "--cluster-enabled", "yes").Dial()
	c.Want("CLUSTER ADDSLOTSRANGE 0 16383", "OK")
	testkit.Eventually(t, "the slots to be served", func() bool { return c.Do("DEL other") == "0" })
	want := func(bytesIn, bytesOut, commands int) {
		t.Helper()
		got := c.Do("CLUSTER SLOT-STATS SLOTSRANGE 3300 3300") // the slot of b
		if want := fmt.Sprintf("network-bytes-in %d network-bytes-out %d commands %d]]]", bytesIn, bytesOut, commands); !strings.HasSuffix(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
		c.Want("CONFIG RESETSTAT", "OK")
	}
	c.Send("SET b 1", "INCR b", "INCR b", "INCR b")
	c.WantNext("OK", "2", "3", "4")
	want(len("*3\r\n$3\r\nSET\r\n$1\r\nb\r\n$1\r\n1\r\n")+3*len("*2\r\n$4\r\nINCR\r\n$1\r\nb\r\n"), len("+OK\r\n:2\r\n:3\r\n:4\r\n"), 4)

	c.Send("MULTI", "DEL b", "EXEC")
	c.WantNext("OK", "QUEUED", "[1]")
	want(len("*2\r\n$3\r\nDEL\r\n$1\r\nb\r\n*1\r\n$4\r\nEXEC\r\n"), len("*1\r\n:1\r\n"), 1)

	// So long a reply is written after the command has let go of its key.
	const elements = 20_000
	c.Want("RPUSH b"+strings.Repeat(" x", elements), strconv.Itoa(elements))
	c.Want("CONFIG RESETSTAT", "OK")
	c.Want("LRANGE b 0 -1", "[x x...")
	if got := c.Do("CLUSTER SLOT-STATS ORDERBY cpu-usec LIMIT 1"); !regexp.MustCompile(`^\[\[3300 .* cpu-usec [1-9]`).MatchString(got) {
		t.Errorf("the busiest slot is %s", got)
	}
	want(len("*4\r\n$6\r\nLRANGE\r\n$1\r\nb\r\n$1\r\n0\r\n$2\r\n-1\r\n"), len("*20000\r\n")+elements*len("$1\r\nx\r\n"), 1)
}

func TestSlotStatsStayTrueWhenOnlySomeCommandsAreCounted(t *testing.T) {
	t.Parallel()
	const rounds, pairs = 100, 1000
	c := nodetest.Start(t, "--cluster-enabled", "yes").Dial()
	c.Want("CLUSTER ADDSLOTSRANGE 0 16383", "OK")
	testkit.Eventually(t, "the slots to be served", func() bool { return c.Do("DEL other") == "0" })
	for range rounds {
		c.Send(slices.Repeat([]string{"GET b", "GET other"}, pairs)...)
		c.WantNext(slices.Repeat([]string{"nil"}, 2*pairs)...)
	}
	// The margin is eight standard deviations.
	_, text, _ := strings.Cut(c.Do("CLUSTER SLOT-STATS SLOTSRANGE 3300 3300"), "commands ")
	if got, _ := strconv.Atoi(strings.TrimRight(text, "]")); got < rounds*pairs*8/10 || got > rounds*pairs*12/10 {
		t.Errorf("%d commands were counted as %d", rounds*pairs, got)
	}
}
