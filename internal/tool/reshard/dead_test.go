package reshard_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/reshard"
)

func TestToolsCopeWithAShardThatIsDead(t *testing.T) {
	t.Parallel()
	start := func(port int) nodetest.Node {
		return nodetest.Start(t, "--cluster-enabled", "yes", "--cluster-node-timeout", "1000", "--migration-max-bandwidth", "1kb", "--port", fmt.Sprint(port))
	}
	await := func(c *nodetest.Conn, command string) {
		t.Helper()
		testkit.Eventually(t, fmt.Sprintf("%.40s", command), func() bool { return c.Do(command) == "OK" })
	}
	port := testkit.Port(t)
	source, bystander, victim := start(port), start(testkit.Port(t)), start(testkit.Port(t))
	c, dead := source.Dial(), victim.Addr()
	c.Want("CLUSTER ADDSLOTSRANGE 0 16383", "OK")
	await(c, "SET b "+strings.Repeat("x", 1<<20))
	await(bystander.Dial(), fmt.Sprint("CLUSTER MEET 127.0.0.1 ", port))
	await(victim.Dial(), fmt.Sprint("CLUSTER MEET 127.0.0.1 ", port))
	testkit.Eventually(t, "three voters", func() bool { return strings.Count(c.Do("SLUICE STATUS"), `"voter":true`) == 3 })
	migrate := "CLUSTER MIGRATESLOTS SLOTSRANGE 3300 3300 NODE " + victim.Dial().Do("CLUSTER MYID")
	testkit.Eventually(t, "the move", func() bool { return c.Do(migrate) == "OK" || c.Do("CLUSTER GETSLOTMIGRATIONS") != "[]" })
	if err := victim.Close(); err != nil {
		t.Fatal(err)
	}
	cluster := reshard.Open([]string{source.Addr()}, client.Access{})
	defer cluster.Close()

	// The cluster has hardly noticed the death yet.
	if hottest, err := cluster.Hottest(t.Context(), 1, time.Millisecond); !slices.Contains(hottest.Missing, dead) {
		t.Errorf("the hot keys are %+v (%v)", hottest, err)
	}
	testkit.EventuallyNoError(t, "the move to be found by its dead target", func() error {
		if plan, err := cluster.PlanCancellation(t.Context(), reshard.Selection{Node: dead}); len(plan.Steps) != 1 {
			return fmt.Errorf("the plan is %+v (%w)", plan, err)
		}
		return nil
	})
	if plan, _ := cluster.PlanCancellation(t.Context(), reshard.Selection{Node: bystander.Addr()}); len(plan.Steps) > 0 {
		t.Errorf("the plan for another shard is %+v", plan)
	}
	_, err := cluster.PlanFailover(t.Context(), &reshard.Succession{To: dead})
	if _, refused := errors.AsType[reshard.Refusal](err); !refused {
		t.Errorf("a failover to the dead primary gave %v", err)
	}
}
