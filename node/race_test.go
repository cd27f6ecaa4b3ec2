//go:build race

package node

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/arena"
)

const plantVariable = "SLUICE_TEST_PLANT_RACE"

// The detector reports only accesses that it believes to be unordered. Anything that
// all commands synchronize on while they read their keys would blind it.
func TestARaceBetweenTwoCommandsIsReported(t *testing.T) {
	if os.Getenv(plantVariable) != "" {
		runRacingCommands(t)
		return
	}
	child := exec.CommandContext(testkit.Context(t), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), plantVariable+"=1", "GORACE=atexit_sleep_ms=0")
	output, err := child.CombinedOutput()
	if text := string(output); !strings.Contains(text, "DATA RACE") || !strings.Contains(text, "node.(*plantedRace).second") {
		t.Fatalf("the planted race was not reported: %v\n%s", err, output)
	}
}

// plantedRace is two commands on different keys that change one variable with no lock.
// In between, each reads its key and changes a reference count of its own, as real commands do.
type plantedRace struct {
	unguarded int
	counts    [2]arena.Ref
	// step makes the commands take turns. It is outside the Go heap, so the detector does not see it.
	step *uint32
}

func (p *plantedRace) await(step uint32) {
	for atomic.LoadUint32(p.step) != step {
		runtime.Gosched()
	}
}

func (p *plantedRace) first(c *command.Call) {
	p.await(1)
	p.unguarded++
	c.Tx.Get(c.Args[1])
	p.counts[0].AtomicAdd(1)
	atomic.StoreUint32(p.step, 2)
	p.await(3)
	c.Out.OK()
}

func (p *plantedRace) second(c *command.Call) {
	atomic.StoreUint32(p.step, 1)
	p.await(2)
	p.counts[1].AtomicAdd(1)
	c.Tx.Get(c.Args[1])
	p.unguarded++
	atomic.StoreUint32(p.step, 3)
	c.Out.OK()
}

func runRacingCommands(t *testing.T) {
	memory := arena.New()
	defer memory.Close()
	race := plantedRace{counts: [2]arena.Ref{memory.Alloc(8), memory.Alloc(8)}, step: memory.Alloc(8).Uint32()}
	*race.step = 0

	n, err := Start(Config{Args: []string{"--port", fmt.Sprint(testkit.Port(t)), "--dir", t.TempDir(), "--save", ""}})
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	keys := command.FirstKey(command.RO | command.Access)
	n.commands.Register(
		command.Spec{Name: "first", Arity: 2, Flags: command.ReadOnly, Keys: keys, Run: race.first, Summary: "Races."},
		command.Spec{Name: "second", Arity: 2, Flags: command.ReadOnly, Keys: keys, Run: race.second, Summary: "Races."},
	)
	ctx, client := testkit.Context(t), testkit.Client(t, n.Addr())
	done := make(chan error, 2)
	done <- client.MSet(ctx, "a", 1, "b", 2).Err()
	go func() { done <- client.Do(ctx, "first", "a").Err() }()
	for _, err := range []error{client.Do(ctx, "second", "b").Err(), <-done, <-done} {
		if err != nil {
			t.Error(err)
		}
	}
}
