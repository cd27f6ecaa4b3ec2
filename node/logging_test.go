package node

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/config"
)

func TestLogFollowsLevelAndRotation(t *testing.T) {
	c := config.Default()
	c.Dir, c.LogFile = t.TempDir(), "node.log"
	live := config.NewLive(c)
	log, closer, err := newLogger(live)
	if err != nil {
		t.Fatal(err)
	}
	defer closer.Close()

	log.Debug("too quiet")
	log.Info("first", "key", "a\nb")
	if err := os.Rename(c.Path("node.log"), c.Path("node.log.1")); err != nil {
		t.Fatal(err)
	}
	if _, err := live.Set([]config.Setting{{Name: "loglevel", Value: "verbose"}}, true); err != nil {
		t.Fatal(err)
	}
	log.Debug("second")

	for name, want := range map[string]string{"node.log.1": `msg=first key="a\nb"`, "node.log": "msg=second"} {
		got, err := os.ReadFile(c.Path(name))
		if err != nil || strings.Count(string(got), "\n") != 1 || !strings.Contains(string(got), want) {
			t.Errorf("%s holds %q (%v), want one line with %s", name, got, err, want)
		}
	}
}

func TestUnwritableLogFileIsAnError(t *testing.T) {
	c := config.Default()
	c.LogFile = filepath.Join(t.TempDir(), "missing", "node.log")
	if _, _, err := newLogger(config.NewLive(c)); err == nil || !strings.Contains(err.Error(), c.LogFile) {
		t.Errorf("error = %v, want one that names the file", err)
	}
}
