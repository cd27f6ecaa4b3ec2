package stringcmd

import "github.com/sluice/sluice/internal/engine/command"

// option is a set of the options of SET and GETEX.
type option uint16

const (
	optionNX option = 1 << iota
	optionXX
	optionGet
	optionKeepTTL
	optionPersist
	optionEX
	optionPX
	optionEXAT
	optionPXAT

	conditionOptions = optionNX | optionXX
	expiryOptions    = optionEX | optionPX | optionEXAT | optionPXAT
	lifetimeOptions  = expiryOptions | optionKeepTTL | optionPersist
)

// An option may be repeated, but excludes the others of its group.
type knownOption struct {
	name        string
	flag, group option
	form        command.TimeForm
}

var knownOptions = [...]knownOption{
	{"ex", optionEX, lifetimeOptions, command.EX},
	{"px", optionPX, lifetimeOptions, command.PX},
	{"pxat", optionPXAT, lifetimeOptions, command.PXAT},
	{"exat", optionEXAT, lifetimeOptions, command.EXAT},
	{name: "nx", flag: optionNX, group: conditionOptions},
	{name: "xx", flag: optionXX, group: conditionOptions},
	{name: "get", flag: optionGet},
	{name: "keepttl", flag: optionKeepTTL, group: lifetimeOptions},
	{name: "persist", flag: optionPersist, group: lifetimeOptions},
}

type options struct {
	given option
	// timeIndex is the argument that holds an expiry time in form, or 0.
	timeIndex int
	form      command.TimeForm
}

func parseOptions(c *command.Call, from int, allowed option) (o options, ok bool) {
	for i := from; i < len(c.Args); i++ {
		known := findOption(c.Args[i])
		takesTime := known.flag&expiryOptions != 0
		if known.flag&allowed == 0 || o.given&known.group&^known.flag != 0 || takesTime && i+1 == len(c.Args) {
			c.Out.Error(command.ErrSyntax)
			return o, false
		}
		if o.given |= known.flag; takesTime {
			i++
			o.timeIndex, o.form = i, known.form
		}
	}
	return o, true
}

func findOption(name []byte) knownOption {
	for i := range knownOptions {
		if command.Is(name, knownOptions[i].name) {
			return knownOptions[i]
		}
	}
	return knownOption{}
}
