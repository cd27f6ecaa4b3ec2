package stringcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
)

// option is a set of the options of SET, MSETEX, GETEX and DELEX.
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
	optionIfEqual
	optionIfUnequal
	optionIfDigestEqual
	optionIfDigestUnequal

	presenceOptions   = optionNX | optionXX
	comparisonOptions = optionIfEqual | optionIfUnequal | optionIfDigestEqual | optionIfDigestUnequal
	conditionOptions  = presenceOptions | comparisonOptions
	expiryOptions     = optionEX | optionPX | optionEXAT | optionPXAT
	lifetimeOptions   = expiryOptions | optionKeepTTL | optionPersist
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
	{name: "ifeq", flag: optionIfEqual, group: conditionOptions},
	{name: "ifne", flag: optionIfUnequal, group: conditionOptions},
	{name: "ifdeq", flag: optionIfDigestEqual, group: conditionOptions},
	{name: "ifdne", flag: optionIfDigestUnequal, group: conditionOptions},
}

type options struct {
	given option
	// timeIndex is the argument that holds an expiry time in form, or 0.
	timeIndex int
	form      command.TimeForm
	// operand is what one of the comparisonOptions compares with.
	operand []byte
}

func parseOptions(c *command.Call, from int, allowed option) (o options, ok bool) {
	for i := from; i < len(c.Args); i++ {
		known := findOption(c.Args[i])
		takesTime, compares := known.flag&expiryOptions != 0, known.flag&comparisonOptions != 0
		if known.flag&allowed == 0 || o.given&known.group&^known.flag != 0 || (takesTime || compares) && i+1 == len(c.Args) {
			c.Out.Error(command.ErrSyntax)
			return o, false
		}
		if o.given |= known.flag; takesTime {
			i++
			o.timeIndex, o.form = i, known.form
		} else if compares {
			i++
			o.operand = c.Args[i]
		}
	}
	return o, true
}

// expiry returns the time that the options give a key that is set, or replies with an error.
func (o *options) expiry(c *command.Call) (int64, bool) {
	switch {
	case o.given&optionKeepTTL != 0:
		return keyspace.KeepExpiry, true
	case o.timeIndex != 0:
		return c.ExpiryTime(o.timeIndex, o.form, 1)
	}
	return keyspace.NoExpiry, true
}

func findOption(name []byte) knownOption {
	for i := range knownOptions {
		if command.Is(name, knownOptions[i].name) {
			return knownOptions[i]
		}
	}
	return knownOption{}
}
