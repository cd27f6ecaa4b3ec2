package nodetest

import (
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// Play runs a transcript. Each line is a command, followed by "=>" and the reply
// as Want takes it, unless there is none.
func (c *Conn) Play(transcript string) {
	c.t.Helper()
	for line := range strings.Lines(transcript) {
		command, want, answered := strings.Cut(line, " =>")
		if command = strings.TrimSpace(command); answered {
			c.Want(command, strings.TrimSpace(want))
		} else if command != "" {
			c.Send(command)
		}
	}
}

// PlayOnBoth runs a transcript on a node and, to show that it is right, on Redis.
func PlayOnBoth(t *testing.T, transcript string, args ...string) {
	t.Run("sluice", func(t *testing.T) { Start(t, args...).Dial().Play(transcript) })
	t.Run("redis", func(t *testing.T) { Dial(t, testkit.StartRedis(t, args...).Addr()).Play(transcript) })
}
