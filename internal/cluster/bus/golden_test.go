package bus

import (
	"bytes"
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
)

func TestTheGreetingKeepsItsFormat(t *testing.T) {
	peer := Peer{Cluster: "cluster", Node: "a", Boot: 11, Address: "127.0.0.1:17001"}
	greeting := hello{From: peer, To: "b", Kind: Meet}
	golden.JSON(t, "hello.json", greeting)
	golden.JSON(t, "answer.json", answer{From: peer, Rejection: &Rejection{Cause: "why", Stranger: true, Unready: true}})

	golden.JSON(t, "level2-peer.json", Peer{Level: 2, LevelLimit: 1, ClusterLevel: 2})

	stream := bytes.NewBuffer(append([]byte(magic), version))
	if err := WriteJSON(stream, greeting); err != nil {
		t.Fatal(err)
	}
	golden.Bytes(t, "magic-and-frame.bin", stream.Bytes())
}
