package keyspace

import (
	"fmt"
	"strings"
	"testing"
)

// script runs work as a cluster runs a script.
func (f *fixture) script(work func(*Tx)) {
	tx := f.begin(&Scope{Keys: keysOf("{queue}"), WholeSlots: true, Writes: true})
	defer tx.End()
	work(tx)
}

// stopBackground ends the background jobs of a keyspace that stays in use, which
// stands for their never finding a slot free.
func (f *fixture) stopBackground() {
	f.Stop()
	f.stop = make(chan struct{})
}

func TestScriptsOnOneSlotStayWithinMaxMemory(t *testing.T) {
	const limit = 1 << 20
	f := newFixture(t, "--maxmemory", fmt.Sprint(limit), "--maxmemory-policy", "allkeys-lru")
	f.stopBackground()
	for run := range 50 {
		f.script(func(tx *Tx) {
			evicted := f.Counts().Evicted
			for i := range 100 {
				setIn(tx, fmt.Sprintf("{queue}%d.%d", run, i), strings.Repeat("x", 1000), NoExpiry)
			}
			if f.MakeRoom(0); f.Counts().Evicted != evicted {
				t.Error("a key was evicted under a running script")
			}
		})
		if used := f.UsedBytes(); used > limit {
			t.Fatalf("%d bytes are used after script %d", used, run)
		}
	}
}

func TestScriptsOnOneSlotDoNotKeepItsKeysFromExpiring(t *testing.T) {
	const keys = 200
	f := newFixture(t)
	f.stopBackground()
	f.script(func(tx *Tx) {
		for i := range keys {
			setIn(tx, fmt.Sprint("{queue}", i), "x", 1)
		}
	})
	if expired := f.Counts().Expired; expired != keys {
		t.Errorf("%d of %d keys have expired", expired, keys)
	}
	if log := f.log.String(); strings.Index(log, "DEL") < strings.Index(log, "EXEC") {
		t.Error("the deletions do not follow the script in the log")
	}
}
