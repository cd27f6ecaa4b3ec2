package servercmd

import (
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/engine/command"
)

var redacted = []byte("(redacted)")

// shownArg returns argument i as SLOWLOG and MONITOR may show it. Where the
// arguments are malformed it errs towards hiding.
func shownArg(c *command.Call, i int) []byte {
	follows := func(distance int, word string) bool { return i > distance && c.Is(i-distance, word) }
	secret := false
	switch c.Spec.Name {
	case "auth":
		secret = i > 0
	case "hello":
		secret = follows(1, "auth") || follows(2, "auth")
	case "migrate":
		secret = follows(1, "auth") || follows(1, "auth2") || follows(2, "auth2")
	case "acl|setuser", "acl|getuser", "acl|deluser", "acl|dryrun":
		secret = i > 1
	case "cluster|global":
		secret = i > 3
	case "command|getkeys", "command|getkeysandflags":
		secret = i > 2
	case "config|set":
		secret = i > 2 && config.IsSecret(command.Echo(c.Args[i-1]))
	}
	if secret {
		return redacted
	}
	return c.Args[i]
}
