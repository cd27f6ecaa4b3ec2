package consensus

import (
	"encoding/json"
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
)

func TestAForwardedProposalKeepsItsFormat(t *testing.T) {
	golden.JSON(t, "stream-kind.json", proposalKind(2))
	golden.JSON(t, "relay-stream-kind.json", relayKind(2))
	golden.JSON(t, "verdict.json", verdict{NotLeader: true, State: json.RawMessage(`{}`), Refusal: "why"})
}
