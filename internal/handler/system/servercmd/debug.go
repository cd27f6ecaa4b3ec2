package servercmd

import (
	"log/slog"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
)

func debugSpecs(log *slog.Logger) []command.Spec {
	return []command.Spec{
		{Name: "debug|sleep", Arity: 3, Flags: admin, Run: sleep, Summary: "Makes this client, and no other, wait for some seconds."},
		{Name: "debug|set-active-expire", Arity: 3, Flags: admin, Run: setActiveExpiry, Summary: "Turns background expiry off (0) or on (1)."},
		{Name: "debug|log", Arity: 3, Flags: admin, Summary: "Writes a line to the log.", Run: func(c *command.Call) {
			log.Warn("DEBUG LOG", "text", string(c.Args[2]))
			c.Out.OK()
		}},
	}
}

// guardDebug covers the DEBUG subcommands of every family.
func guardDebug(c *command.Call) string {
	if parent := c.Spec.Parent; parent == nil || parent.Name != "debug" || c.Config().EnableDebugCommand.Allows(c.Client.Conn.IsLocal()) {
		return ""
	}
	return `ERR DEBUG command not allowed. If the enable-debug-command option is set to "local", you can run it from a local connection, ` +
		"otherwise you need to set this option in the configuration file, and then restart the server."
}

func sleep(c *command.Call) {
	if length, ok := c.TimeoutSeconds(2); ok {
		select {
		case <-time.After(length):
		case <-c.Context().Done():
		}
		c.Out.OK()
	}
}

func setActiveExpiry(c *command.Call) {
	if on, ok := c.Int(2); ok {
		c.Keyspace().SetActiveExpiry(on != 0)
		c.Out.OK()
	}
}
