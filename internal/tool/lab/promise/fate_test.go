package promise

import (
	"strconv"
	"strings"
	"testing"
	"time"
)

const (
	slot = 7
	tick = 100 * time.Millisecond
)

// fateOf plays a story, one line each tick, and returns the fate of its write. Nodes 0 to 2
// are shard 0, and nodes 3 to 5 are shard 1. A proof of service names its primary first.
func fateOf(t *testing.T, files Files, story string) Fate {
	var l Ledger
	var w Write
	for node := range 6 {
		l.Configured(node, files, 0)
	}
	blows := map[string]Blow{"kill": Kill, "stop": CleanStop, "power-cut": PowerCut, "wipe": Wipe, "roll-back": RollBack}
	var now time.Duration
	for line := range strings.SplitSeq(story, ";") {
		now += tick
		words := strings.Fields(line)
		var nodes []int
		var members []Member
		for _, word := range words[1:] {
			node, err := strconv.Atoi(strings.TrimSuffix(word, "!"))
			if err != nil {
				t.Fatalf("%q: %v", line, err)
			}
			nodes, members = append(nodes, node), append(members, Member{node, strings.HasSuffix(word, "!")})
		}
		switch verb := words[0]; verb {
		case "serve":
			l.Served(Service{At: now, Shard: nodes[0] / 3, Primary: nodes[0], Members: members, Slots: []int{slot}, Calm: true})
		case "serve-others":
			l.Served(Service{At: now, Shard: nodes[0] / 3, Primary: nodes[0], Members: members, Calm: true})
		case "write":
			w = Write{nodes[0], now, now + 1}
		case "seconds":
			now += time.Duration(nodes[0]) * time.Second
		case "disturb":
			l.Disturbed(now)
		case "save":
			l.Saved(nodes[0], now, now+1)
		case "aof-off":
			l.Configured(nodes[0], NoFiles, now)
		case "takeover":
			l.TakenOver(0, now, now+1)
		case "split":
			l.Split(slot, 0, 1, now, now+time.Duration(nodes[0])*tick)
		default:
			l.Struck(blows[verb], nodes[0]/3, nodes, now, now+1)
		}
	}
	return l.FatesIn(slot).Of(w)
}

func TestWhatFaultsDoToAWrite(t *testing.T) {
	const onBoth = "serve 0 1; write 0; serve 0 1; "
	for _, test := range []struct {
		files Files
		story string
		want  State
	}{
		{NoFiles, onBoth + "kill 0", Kept},
		{NoFiles, onBoth + "kill 0 1", Destroyed},
		{NoFiles, onBoth + "kill 0; kill 1", Destroyed},
		{NoFiles, onBoth + "kill 0; serve 1; serve 1 0; kill 1", Kept},
		{NoFiles, "serve 0 1; kill 0 1; serve 0 1; write 0; serve 0 1", Kept},
		// A replica that has left the set still holds what it had.
		{NoFiles, onBoth + "serve 0; kill 0", Kept},
		{NoFiles, "serve 0 1; serve 0; write 0; serve 0; kill 0", Destroyed},
		// No sample came between the write and the blow.
		{NoFiles, "serve 0 1; write 0; kill 0", Doubtful},
		{NoFiles, "serve 0 1; disturb; write 0; kill 0", Destroyed},
		{NoFiles, "serve 0 1; kill 1; write 0; kill 0", Destroyed},
		{NoFiles, "serve 0 1 2; kill 0; write 1; kill 1", Destroyed},
		{NoFiles, "serve 0 1; write 0; kill 0; serve 1; kill 1", Destroyed},

		{NoFiles, onBoth + "stop 0 1", Destroyed},
		{Snapshots, onBoth + "stop 0; kill 1; power-cut 0", Kept},
		{Snapshots, onBoth + "kill 0 1; stop 0", Destroyed},
		{Snapshots, onBoth + "save 1; power-cut 0 1", Kept},
		{Snapshots, "serve 0 1; save 0; write 0; serve 0 1; kill 0 1", Destroyed},

		{Appended, onBoth + "kill 0 1", Kept},
		{Appended, onBoth + "aof-off 0; kill 0 1", Destroyed},
		{Appended, onBoth + "kill 0 1; power-cut 0", Destroyed},
		{Appended, onBoth + "save 0; power-cut 0 1", Destroyed},
		{EverySecond, onBoth + "wipe 0; kill 1", Destroyed},
		{EverySecond, onBoth + "seconds 2; serve 0 1; wipe 0; kill 1", Kept},
		{EverySecond, onBoth + "seconds 2; serve 0 1!; wipe 0; kill 1", Destroyed},
		{EverySecond, onBoth + "power-cut 0 1", Destroyed},
		{EverySecond, onBoth + "seconds 4; serve 0 1; power-cut 0 1", Kept},
		{Always, onBoth + "power-cut 0 1; wipe 0", Kept},
		{Always, onBoth + "power-cut 0 1; wipe 0; wipe 1", Destroyed},

		{Appended, onBoth + "roll-back 0", Kept},
		{Always, onBoth + "roll-back 0", Kept},
		{Always, onBoth + "kill 1; roll-back 0", Unpromised},
		{Always, onBoth + "roll-back 0; serve 1; kill 1", Kept},
		{NoFiles, onBoth + "kill 0 1; takeover", Unpromised},

		// The slot moves to shard 1.
		{NoFiles, onBoth + "serve-others 3 4; serve 3 4; kill 0 1; kill 3", Kept},
		{NoFiles, onBoth + "serve-others 3 4; serve 3 4; kill 3 4", Destroyed},
		{NoFiles, onBoth + "serve-others 3 4; kill 3 4; serve 3", Destroyed},
		{NoFiles, onBoth + "serve-others 3 4; kill 3 4; serve 0 1", Kept},
		{NoFiles, onBoth + "serve-others 3 4; split 3; kill 3 4; serve 0 1; serve 3 4", Destroyed},
		{Appended, onBoth + "serve-others 3 4; split 3; kill 3 4; serve 0 1; serve 3 4", Kept},
	} {
		if got := fateOf(t, test.files, test.story); got.State != test.want {
			t.Errorf("with files %d, %s: state %d, want %d", test.files, test.story, got.State, test.want)
		}
	}
}

func TestAFateNamesItsShardAndTime(t *testing.T) {
	fate := fateOf(t, NoFiles, "serve 0; write 0; serve-others 3; serve 3; serve 3; kill 3")
	if fate.From != 6*tick || len(fate.Shards) != 1 || fate.Shards[0] != 1 {
		t.Errorf("got %+v", fate)
	}
}
