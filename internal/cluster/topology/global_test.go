package topology

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
)

func aloneAtLevel2() *State {
	state := Alone(Node{ID: "a", Boot: 1, Shard: "one"})
	state.Level = Level2
	return state
}

func globalNames(s *State) (names []string) {
	for _, entry := range s.Globals.OrEmpty().Entries {
		names = append(names, string(entry.Kind)+" "+entry.Name)
	}
	return names
}

func TestGlobalChangesAreConditionalAndSafeToRepeat(t *testing.T) {
	library := func(name string) Global {
		return Global{GlobalKey: GlobalKey{GlobalLibrary, name}, Value: []byte("code")}
	}
	first := ChangeGlobals{ID: "first", Set: []Global{library("b"), {GlobalKey: GlobalKey{GlobalUser, "app"}, Removed: true}, library("a")}}
	if _, err := Alone(Node{ID: "a", Shard: "one"}).Apply(2, first); err == nil {
		t.Error("level 1 took a global entry")
	}
	one, _ := aloneAtLevel2().Apply(2, first)
	two, err := one.Apply(3, ChangeGlobals{ID: "second", Base: 1, Set: []Global{{GlobalKey: OtherLibraries, Removed: true}, library("c")}})
	if got := strings.Join(globalNames(two), ", "); err != nil || got != "library *, library c, user app" {
		t.Fatalf("the entries are %s (%v)", got, err)
	}
	if got := strings.Join(globalNames(one), ", "); got != "library a, library b, user app" {
		t.Errorf("the earlier state now has %s", got)
	}
	if again, err := two.Apply(4, first); again != two || err != nil {
		t.Errorf("a late duplicate: %v", err)
	}
	if _, err := two.Apply(4, ChangeGlobals{ID: "stale", Base: 1}); !errors.Is(err, ErrGlobalsOvertaken) {
		t.Errorf("a change from older entries: %v", err)
	}
	huge := Global{GlobalKey: GlobalKey{GlobalLibrary, "huge"}, Value: make([]byte, MaxGlobalBytes)}
	if after, err := two.Apply(4, ChangeGlobals{ID: "huge", Base: 2, Set: []Global{huge}}); after != two || err == nil {
		t.Error("the entries passed their limit")
	}

	swept, _ := two.Apply(4, SweepLibraries{Shard: "one", Revision: 2})
	if late, _ := swept.Apply(5, SweepLibraries{Shard: "one", Revision: 1}); late.Globals.Swept["one"] != 2 || two.Globals.Swept != nil {
		t.Errorf("swept is %v, and in the earlier state %v", late.Globals.Swept, two.Globals.Swept)
	}
	decoded, err := DecodeState(golden.Bytes(t, "level2-state-with-globals.json", swept.Encode()))
	if err != nil || !reflect.DeepEqual(decoded.Globals, swept.Globals) {
		t.Errorf("the entries read back as %+v (%v)", decoded, err)
	}
}
