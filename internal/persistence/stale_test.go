package persistence_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/node"
)

func TestASnapshotThatIsAheadOfTheAOFIsReported(t *testing.T) {
	for name, test := range map[string]struct {
		commands    []string
		snapshotAge time.Duration
		warns       bool
	}{
		"saved with the AOF off": {[]string{"CONFIG SET appendonly no", "SET k new", "SAVE"}, -time.Hour, true},
		"saved with the AOF on":  {[]string{"SAVE"}, -time.Hour, false},
		"older than the AOF":     {[]string{"CONFIG SET appendonly no", "SAVE"}, time.Hour, false},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			first, c := start(t, dir, "--appendonly", "yes")
			c.Want("SET k old", "OK")
			for _, command := range test.commands {
				c.Want(command, "OK")
			}
			mustClose(t, first)
			if err := os.Chtimes(filepath.Join(dir, "dump.rdb"), time.Time{}, time.Now().Add(-test.snapshotAge)); err != nil {
				t.Fatal(err)
			}
			if log := logOfARun(t, dir); strings.Contains(log, "the snapshot is newer") != test.warns {
				t.Errorf("the log is:\n%s", log)
			}
			_, c = start(t, dir, "--appendonly", "yes")
			c.Want("GET k", "old")
		})
	}
}

func logOfARun(t *testing.T, dir string) string {
	var log strings.Builder
	n, err := node.Start(node.Config{Logger: slog.New(slog.NewTextHandler(&log, nil)), Args: []string{
		"--port", strconv.Itoa(testkit.Port(t)), "--dir", dir, "--save", "", "--appendonly", "yes",
	}})
	if err == nil {
		err = n.Close()
	}
	if err != nil {
		t.Fatal(err)
	}
	return log.String()
}
