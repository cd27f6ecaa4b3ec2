package observer

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/slots"
	"github.com/sluice/sluice/slots/migration"
)

const (
	maxBigKeys = 20
	// searchLife bounds how often a node walks its keys for the dashboard.
	searchLife    = 10 * time.Second
	searchTimeout = time.Minute
)

type bigKeysAnswer struct {
	Keys     []status.BigKey
	Searched bool
}

// BigKeys returns the largest keys of all primaries, and the addresses of those
// that could not be searched. It takes as long as a walk over their keys.
func (o *Observer) BigKeys() (largest []status.BigKey, missing []string) {
	if o.parts.Agent == nil {
		own := o.findOwnBigKeys()
		if !own.Searched {
			missing = []string{o.parts.Addr()}
		}
		return own.Keys, missing
	}
	r := o.layout(o.parts.Agent.View())
	answers := askAll(o, r, question{BigKeys: true}, searchTimeout, o.findOwnBigKeys)
	for _, shard := range r.Shards {
		answer := answers[shard.Nodes[0].ID]
		if largest = append(largest, answer.Keys...); !answer.Searched {
			missing = append(missing, shard.Nodes[0].Addr)
		}
	}
	slices.SortFunc(largest, func(a, b status.BigKey) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return largest[:min(len(largest), maxBigKeys)], missing
}

func (o *Observer) findOwnBigKeys() bigKeysAnswer {
	return o.ownBigKeys.get(searchLife, func() bigKeysAnswer {
		view, err := o.parts.Keys.Freeze(o.ctx, slots.Every(), nil)
		if err != nil {
			return bigKeysAnswer{}
		}
		defer view.Close()
		largest, _ := migration.ThresholdsOf(o.parts.Config.Get()).Largest(view, maxBigKeys)
		return bigKeysAnswer{Keys: describeKeys(largest), Searched: true}
	})
}

func describeKeys(keys []migration.BigKey) []status.BigKey {
	described := make([]status.BigKey, len(keys))
	for i, key := range keys {
		described[i] = status.BigKey{
			Name: strconv.Quote(string(key.Name)), Type: key.Type, DB: key.DB, Slot: int(key.Slot), Bytes: key.Bytes, Elements: key.Elements,
		}
	}
	return described
}
