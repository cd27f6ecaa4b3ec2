package replication

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
)

func TestTheAdditionsToTheProtocolKeepTheirFormat(t *testing.T) {
	golden.Bytes(t, "ack.resp", ack{applied: 400, fsynced: 300, held: 500}.appendTo(nil))
	golden.Bytes(t, "proof.txt", []byte(prove("secret", "b", "a-4")))

	golden.Bytes(t, "marker.resp", marker{from: strings.Repeat("a", idLength), to: strings.Repeat("b", idLength)}.command())
	var peer Peer
	for option, value := range map[string]string{"sluice-version": "1", "sluice-node": "b", "sluice-token": "a-4", "sluice-proof": "p"} {
		if err := peer.Set(option, value); err != nil {
			t.Errorf("%s: %v", option, err)
		}
	}
	if want := (Peer{sluice: true, nodeID: "b", token: "a-4", proof: "p"}); peer != want {
		t.Errorf("got %+v, want %+v", peer, want)
	}
}
