package failover

import (
	"testing"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/dev/golden"
)

func TestAHeartbeatKeepsItsFormat(t *testing.T) {
	golden.JSON(t, "heartbeat.json", Heartbeat{
		From: "a", To: "b", Boot: 11, Sent: 1000, Epoch: 4, Leading: true,
		Position: Position{History: "h2", Previous: "h1", Offset: 500, Complete: true, Damaged: true, HasKeys: true},
		Stalled:  true, Request: Leave, NeverPromote: true, Grant: Grant{Since: 900, Length: 250},
	})
	golden.JSON(t, "level2-heartbeat.json", Heartbeat{
		From: "a", Sick: true, VouchedFor: 10, Settled: true, ShardEpoch: 4, Floor: topology.Mark{Standing: topology.InEpoch, Epoch: 4, Offset: 400},
	})
	golden.JSON(t, "requests.json", map[string]Request{"none": None, "failover": Failover, "force": Force, "takeover": Takeover, "leave": Leave})
}
