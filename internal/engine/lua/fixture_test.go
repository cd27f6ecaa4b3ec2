package lua_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/engine/lua"
	"github.com/sluice/sluice/internal/engine/lua/stdlib"
)

// Memory limits: one for programs to reach, and one for those that must not.
const tightBytes, roomyBytes = 4 << 20, 1 << 30

var errStopped = errors.New("stopped")

// budget is a host that stops a run after so many steps.
type budget struct{ steps int }

func (b *budget) Poll(steps int) error {
	if b.steps -= steps; b.steps < 0 {
		return errStopped
	}
	return nil
}

func newState(more ...lua.Entry) *lua.State {
	random := &stdlib.Random{Shared: new(stdlib.Sequence)}
	library := stdlib.New(func(*lua.State) *stdlib.Random { return random })
	return &lua.State{Globals: lua.NewSealedTable(nil, append(library.Globals, more...)...), StringMetatable: library.StringMetatable}
}

// evaluate returns a program's results with spaces between them, or its error after "error: ".
func evaluate(s *lua.State, source string, steps int, limitBytes int64) string {
	chunk, _, err := lua.Compile(source, "=test", func() {})
	var results []string
	if err == nil {
		err = s.Run(&budget{steps}, limitBytes, nil, func() {
			s.PushChunk(chunk)
			s.Call(0, lua.AllResults)
			for n := range s.Count() {
				results = append(results, strings.Clone(stdlib.ToString(s, s.Arg(n+1)).Text()))
			}
		})
	}
	if err != nil {
		return "error: " + err.Error()
	}
	return strings.Join(results, " ")
}

// wantResults runs all the programs on one State, so that each also shows that the one
// before has left nothing behind.
func wantResults(t *testing.T, limitBytes int64, cases [][2]string) {
	t.Helper()
	s := newState()
	for _, c := range cases {
		if got := evaluate(s, c[0], 1<<32, limitBytes); got != c[1] {
			t.Errorf("%.300s\n got %.300s\nwant %s", c[0], got, c[1])
		}
	}
}
