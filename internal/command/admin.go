package command

import (
	"slices"
	"strings"
)

// Connected wraps a handler that needs a real connection, which a command in an
// AOF or a replication stream lacks.
func Connected(run func(*Call)) func(*Call) {
	return func(c *Call) {
		if c.Client.Replays() {
			c.Out.Errorf("ERR '%s' needs a client connection", c.Spec.Name)
		} else {
			run(c)
		}
	}
}

// Strings returns copies of the arguments from position first on.
func (c *Call) Strings(first int) []string {
	words := make([]string, 0, len(c.Args)-first)
	for _, arg := range c.Args[first:] {
		words = append(words, string(arg))
	}
	return words
}

// ReplyOutcome replies OK, or with err under the code ERR.
func (c *Call) ReplyOutcome(err error) {
	if err != nil {
		c.Out.Error("ERR " + err.Error())
	} else {
		c.Out.OK()
	}
}

// TooManyArgs reports whether a subcommand has more than limit arguments, its
// names included, and then replies as Redis does.
func (c *Call) TooManyArgs(limit int) bool {
	if len(c.Args) > limit {
		c.Out.Errorf("ERR unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.", Echo(c.Args[1]), strings.ToUpper(c.Spec.Parent.Name))
	}
	return len(c.Args) > limit
}

// EachKeyUse is EachKey with the access that these very arguments need. SET reads
// its key only with the GET option; saying so through FindKeys would slow every SET.
func (s *Spec) EachKeyUse(args [][]byte, found func(index int, access KeyAccess)) {
	if s.Name != "set" {
		s.EachKey(args, found)
	} else if slices.ContainsFunc(args[3:], func(option []byte) bool { return Is(option, "get") }) {
		found(1, RW|Access|Update)
	} else {
		found(1, OW|Update)
	}
}
