package hotkeys

import (
	"fmt"
	"testing"

	"github.com/sluice/sluice/internal/base/work"
)

func TestAHotKeyStandsOutAmongMoreKeysThanAreKept(t *testing.T) {
	const commands, hotEvery = 200_000, 100
	var sample Sample
	for i := range commands {
		name := fmt.Sprint("{one slot}", i)
		if i > commands/2 && i%hotEvery == 0 { // it comes late, when there is no room
			name = "{one slot}hot"
		}
		sample.Add(0, []byte(name), work.Load{Commands: 1})
	}
	keys, total := sample.Hottest(commands)
	const sent = commands/2/hotEvery - 1
	if hot := keys[0]; hot.Name != "{one slot}hot" || hot.Commands > sent || hot.Commands < sent-commands/keysPerStripe || total != commands {
		t.Errorf("the hottest of %d commands is %+v, which got %d", total, hot, sent)
	}
	if len(keys) > keysPerStripe {
		t.Errorf("%d keys were kept", len(keys))
	}
}
