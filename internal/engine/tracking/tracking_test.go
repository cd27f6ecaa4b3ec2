package tracking

import (
	"fmt"
	"runtime"
	"testing"
	"weak"
)

type recorder struct{ invalidated []string }

func (r *recorder) Invalidate(key []byte, _ int64) {
	r.invalidated = append(r.invalidated, string(key))
}
func (r *recorder) InvalidateAll() {}

func TestAClientThatLeavesIsForgottenAndTheOthersAreNot(t *testing.T) {
	var table Table
	stayer := &recorder{}
	table.Join(stayer, nil)
	table.Remember(stayer, []byte("shared"), 0)
	var departed []weak.Pointer[recorder]
	for i := range 100 {
		leaver := &recorder{}
		departed = append(departed, weak.Make(leaver))
		table.Join(leaver, nil)
		for _, key := range []string{"shared", "changed", fmt.Sprint("own", i)} {
			table.Remember(leaver, []byte(key), 0)
		}
		table.Changed([]byte("changed"), nobody)
		table.Leave(leaver)
	}
	runtime.GC()
	for i, leaver := range departed {
		if leaver.Value() != nil {
			t.Fatalf("client %d is still in memory", i)
		}
	}
	if keys := table.Stats().Keys; keys != 1 {
		t.Errorf("%d keys are tracked, want only the shared one", keys)
	}
	if table.Changed([]byte("shared"), nobody); len(stayer.invalidated) != 1 || table.Stats().Keys != 0 {
		t.Errorf("the remaining client was told of %v, and %d keys are left", stayer.invalidated, table.Stats().Keys)
	}
}
