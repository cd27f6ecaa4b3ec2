package command

import "github.com/sluice/sluice/internal/store/keyspace"

// Spec describes a command.
type Spec struct {
	// Name is in lower case. A subcommand is "container|name"; the table makes the
	// container and its HELP unless they are given.
	Name string
	// Arity counts the name, and a subcommand's too. -n means at least n.
	Arity int
	Flags Flags
	// Categories lists the ACL categories that do not follow from Flags. The table
	// adds those that do.
	Categories Categories
	// Group is the family's name in COMMAND DOCS, such as "sorted-set".
	Group string
	// Summary is one sentence for COMMAND DOCS, HELP and the command reference.
	Summary string
	// Tips are hints for cluster clients, such as "request_policy:all_shards".
	Tips []string
	Keys []KeySpec
	// FindKeys replaces Keys for finding keys where those cannot describe them.
	FindKeys func(args [][]byte, found func(index int, access KeyAccess))
	// Plan, if set, adjusts what the command holds and how it is admitted. It runs
	// before any lock is taken, and must not reply.
	Plan func(c *Call, plan *Plan)
	Run  func(c *Call)

	// ID numbers the commands of a table from 0. The table sets it and the rest.
	ID          int
	Parent      *Spec
	Subcommands []*Spec

	subcommands *names
	// ownName is set if the command has been renamed.
	ownName []byte
	// onlyKey is the position of a command's one key, or 0 if it is not so simple.
	onlyKey int
	stats   *stats
}

// Plan is what one call needs.
type Plan struct {
	keyspace.Scope
	// Flags starts as the spec's. A script adds Write and DenyOOM, for instance.
	Flags Flags
	// unrouted counts the keys at the end of Keys that do not decide the slot.
	unrouted int
}

// Family fills in the group and a category of related specs, and returns them.
func Family(group string, category Categories, specs ...Spec) []Spec {
	for i := range specs {
		specs[i].Group = group
		specs[i].Categories |= category
	}
	return specs
}

// AcceptsArgs reports whether n arguments, the name included, suit the arity.
func (s *Spec) AcceptsArgs(n int) bool { return n == s.Arity || s.Arity < 0 && n >= -s.Arity }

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

// WithAccess completes the spec of a command with one key and VariableFlags.
// access says what a call does with that key. Unlike FindKeys, it costs nothing
// on the way to the handler.
func WithAccess(spec Spec, access func(args [][]byte) KeyAccess) Spec {
	index := spec.Keys[0].Index
	spec.onlyKey = index
	spec.FindKeys = func(args [][]byte, found func(int, KeyAccess)) { found(index, access(args)) }
	return spec
}

// mayShowAnyChange reports whether the command's reply must wait for the whole change
// log. A command gets off with less only by naming its keys, or by being one of those
// that must work whatever the state of the data.
func (s *Spec) mayShowAnyChange() bool {
	const apartFromData = Loading | Stale | Admin | PubSub | AllowBusy
	return s.Flags.Has(ReadsKeyspace) || len(s.Keys) == 0 && !s.Flags.Has(apartFromData) && s.Categories&CategoryConnection == 0
}
