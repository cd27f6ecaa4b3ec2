package command

// Omission is Redis commands that Sluice leaves out on purpose.
type Omission struct {
	// Names are as in Spec.Name. A container stands for its subcommands too.
	Names  []string
	Reason string
}

// Omissions lists every command of Redis 7.2 that is not in the table.
var Omissions = []Omission{
	{[]string{"module"}, "Modules are C code, built against the insides of Redis."},
	{[]string{"cluster|links"}, "It describes the buffers of Redis's own bus. CLUSTER NODES shows which nodes answer."},
}
