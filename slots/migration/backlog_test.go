package migration_test

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestAReplicaBufferOfZeroLeavesAMoveTheDefaultRoom(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--client-output-buffer-limit", "replica 0 0 0", "--repl-spill-limit", "0")
	pipeline(t, source.Conn, 200, "SET {k}%d "+strings.Repeat("x", 10_000))
	source.beginPaused("copying", slotRange("k"), target)
	pipeline(t, source.Conn, 200, "APPEND {k}%d y")
	// The beat that measures the copied pages also judges the backlog.
	testkit.Eventually(t, "a look at the backlog", func() bool {
		job := source.latestJob()
		return job["state"] != "copying" || job["cow_size"].(int64) > 1<<20
	})
	source.resume()
	source.awaitEnd("success")
	target.awaitEnd("success")
	target.Want("STRLEN {k}200", "10001")
}
