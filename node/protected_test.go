package node

import (
	"log/slog"
	"strconv"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestProtectedModeFollowsTheDefaultUser(t *testing.T) {
	args := []string{"--port", strconv.Itoa(testkit.Port(t)), "--dir", t.TempDir(), "--save", ""}
	n, err := Start(Config{Args: args, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	conn := testkit.Client(t, n.Addr()).Conn()
	defer conn.Close()
	for _, step := range []struct {
		command   []any
		protected bool
	}{
		{[]any{"PING"}, true},
		{[]any{"CONFIG", "SET", "requirepass", "secret"}, false},
		{[]any{"ACL", "SETUSER", "default", "nopass"}, true},
		{[]any{"CONFIG", "SET", "protected-mode", "no"}, false},
	} {
		if err := conn.Do(testkit.Context(t), step.command...).Err(); err != nil || n.isProtected() != step.protected {
			t.Errorf("after %v: error %v, protected %v", step.command, err, n.isProtected())
		}
	}
}
