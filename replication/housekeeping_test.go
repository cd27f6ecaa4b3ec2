package replication

import (
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestLogOutlastsTheBacklogTTLWhileAReplicaIsRequired(t *testing.T) {
	n, reader := tailedPrimary(t, Settings{BacklogTTL: 1})
	n.Gate().Require([]string{"absent"})
	reader.Close()
	n.adjustLogging()
	if !n.Log().Enabled() {
		t.Fatal("logging stopped while replies wait for a replica")
	}
	n.Gate().Require(nil)
	testkit.Eventually(t, "logging to stop", func() bool { return !n.Log().Enabled() })
}
