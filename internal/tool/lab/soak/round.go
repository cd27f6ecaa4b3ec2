package soak

import (
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/tool/lab"
)

const shards = 3

// settings keep the whole soak well below one core.
const settings = `version 1
shards 3
replicas 1
option appendonly yes
workload mixed counters
pace 20ms
`

// disturbances are the steps of a round. S stands for a shard.
var disturbances = []string{
	"save all; rewrite all",
	"disconnect primary:S",
	// The replica is held up until the backlog has moved past it, so it needs a full sync.
	"freeze replica:S; disconnect primary:S; load S 4mb; thaw",
	"migrate S",
	"promote replica:S",
	"freeze primary:S; recover; thaw",
	// Only the last node is ever killed, since a restart would hide a leak.
	"promote node:5; settle; kill node:5; recover; start",
}

// drawRound has every disturbance once.
func drawRound(dice *rand.Rand) (*lab.Scenario, error) {
	var text strings.Builder
	text.WriteString(settings)
	for _, i := range dice.Perm(len(disturbances)) {
		steps := strings.ReplaceAll(disturbances[i], "S", strconv.Itoa(dice.IntN(shards)))
		text.WriteString("wait 1s\n" + strings.ReplaceAll(steps, "; ", "\n") + "\nsettle\n")
	}
	return lab.Parse("soak", text.String())
}
