package gossip

import (
	"testing"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/dev/golden"
)

func TestGossipKeepsItsFormat(t *testing.T) {
	golden.JSON(t, "stream-kinds.json", []bus.Kind{packetKind, streamKind})
	golden.JSON(t, "member-name.json", memberName(bus.Peer{Node: "a", Boot: 11}))
	probed := delegate{&Gossip{opts: Options{
		State:  func() *topology.State { return &topology.State{Generation: 2, Index: 30} },
		Offset: func() int64 { return 500 },
	}}}
	golden.Bytes(t, "probe-answer.bin", probed.AckPayload())
}
