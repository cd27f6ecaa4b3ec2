package difftest

import (
	"regexp"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
)

// These commands have no recipe, and no test of a larger behaviour passes through them.
func TestCommandsThatDescribeTheNode(t *testing.T) {
	c := dial(t, nodetest.Start(t, "--cluster-enabled", "yes").Addr())
	id := c.must("CLUSTER", "MYID").text
	for command, want := range map[string]string{
		"CLIENT INFO":          `^"id=\d+ .* cmd=client\|info `,
		"DEBUG LOG text":       `^\+OK$`,
		"LOLWUT":               `\d+\.\d+`,
		"MEMORY DOCTOR":        `^".{20}`,
		"MEMORY MALLOC-STATS":  `blocks in use: 0 bytes`,
		"CLUSTER MYSHARDID":    `^"[0-9a-f]{40}"$`,
		"CLUSTER SLAVES " + id: `^\[\]$`,
	} {
		if got := c.do(splitCommand(t, command)...).String(); !regexp.MustCompile(want).MatchString(got) {
			t.Errorf("%s: got %s, want a match of %s", command, got, want)
		}
	}
}
