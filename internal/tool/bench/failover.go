package bench

import (
	"errors"
	"io"
	"strings"

	"github.com/sluice/sluice/internal/tool/lab"
)

func lossRow(id, title string) Row {
	return Row{ID: id, Group: "failover", Title: "Acknowledged writes lost: " + title, Unit: writes, Target: Target{valueAtMost, 0}}
}

var (
	killOutage    = timeRow("kill-outage", "failover", "Write outage: SIGKILL of a primary", 1.0/3)
	leaderOutage  = timeRow("kill-leader-outage", "failover", "Write outage: SIGKILL of a primary that leads Raft", 1.0/3)
	restartOutage = timeRow("restart-outage", "failover", "Write outage: a primary restarts at once, empty", 1.0/2)
	restartLoss   = lossRow("restart-lost", "that restart")
	partitionLoss = lossRow("partition-lost", "a primary is cut off for 6 s")
)

// failoverWorkloads run the lab's scenarios, whose size is fixed.
func failoverWorkloads() []workload {
	return []workload{
		{[]Row{killOutage}, inLab(builtIn("kill"), killOutage, Row{})},
		{[]Row{leaderOutage}, inLab(builtIn("kill-leader"), leaderOutage, Row{})},
		{[]Row{restartOutage, restartLoss}, inLab(builtIn("restart"), restartOutage, restartLoss)},
		{[]Row{partitionLoss}, inLab(sixSecondPartition, Row{}, partitionLoss)},
	}
}

func builtIn(name string) func() (*lab.Scenario, error) {
	return func() (*lab.Scenario, error) { return lab.Find(name) }
}

// sixSecondPartition lasts as long for each server, unlike the lab's own.
func sixSecondPartition() (*lab.Scenario, error) {
	return lab.Parse("partition", "version 1\nwait 1s\nisolate primary:0\nwait 6s")
}

func inLab(read func() (*lab.Scenario, error), outage, loss Row) func(*trial) error {
	return func(t *trial) error {
		if t.subject.addr != "" {
			return errNotOurProcess
		}
		scenario, err := read()
		if err != nil {
			return err
		}
		result, err := lab.Run(t.ctx, scenario, lab.Options{Program: t.subject.program, ServerArgs: t.subject.args, Dir: t.dir, Progress: io.Discard})
		switch {
		case err != nil:
			return err
		case len(result.Problems) > 0:
			return errors.New(strings.Join(result.Problems, "\n"))
		case t.subject.program.IsSluice && result.Verdict != lab.Pass && (result.Lost == 0 || !t.wants(loss)):
			// Only Sluice promises what the lab checks.
			return errors.New("wrong data: the verdict of `sluice lab " + scenario.Name + "` is " + string(result.Verdict))
		}
		t.record(outage, result.OutageMs)
		t.record(loss, float64(result.Lost))
		return nil
	}
}
