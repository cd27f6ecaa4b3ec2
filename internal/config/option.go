package config

import (
	"errors"
	"fmt"
	"strings"
)

// class says what Sluice does with an option.
type class int

const (
	classActive   class = iota
	classNoEffect       // accepted with one warning
	classRefused        // any value but the default is an error
)

// option is one row of the table. The constructors in values.go bind it to a
// field, and the methods below qualify it.
type option struct {
	name    string
	aliases []string
	initial string // the default, as CONFIG SET takes it
	syntax  string
	doc     string

	class       class
	reason      string // why the class is not classActive
	isFixed     bool
	isProtected bool
	isSecret    bool
	isUnlisted  bool // a directive that CONFIG GET and SET do not know
	manyWords   bool // the value is a list of words, not one word

	parse  func(words []string) error
	format func() string // as CONFIG GET answers

	// extend, if set, takes the second and later lines that name the option,
	// which otherwise replace the first.
	extend func(words []string) error
	// lines, if set, gives the words of each line that CONFIG REWRITE writes.
	lines func() [][]string
	// adjusted, if set, says how the value just stored differs from the one given, or "".
	adjusted func() string
}

// alias adds other names for the option.
func (o option) alias(names ...string) option { o.aliases = names; return o }

// fixed marks an option that CONFIG SET cannot change.
func (o option) fixed() option { o.isFixed = true; return o }

// protected marks an option that CONFIG SET changes only under enable-protected-configs.
func (o option) protected() option { o.isProtected = true; return o }

// secret marks an option whose value stays out of messages and logs.
func (o option) secret() option { o.isSecret = true; return o }

// noEffect marks an option that is checked and remembered, but does nothing.
func (o option) noEffect(reason string) option { o.class, o.reason = classNoEffect, reason; return o }

// refused marks an option that it would be unsafe to ignore.
func (o option) refused(reason string) option { o.class, o.reason = classRefused, reason; return o }

// check adds a condition on the value, tested after it has been stored.
func (o option) check(valid func() error) option {
	parse := o.parse
	o.parse = func(words []string) error {
		if err := parse(words); err != nil {
			return err
		}
		return valid()
	}
	return o
}

// redisRange makes a number option take all that Redis does, from lowest to highest. A value
// that is beyond the option's own bounds becomes the nearer of them, with a warning.
func (o option) redisRange(lowest, highest int64) option {
	parse, note := o.parse, ""
	o.adjusted = func() string { return note }
	o.parse = func(words []string) error {
		note = ""
		err := parse(words)
		own, isOutside := errors.AsType[rangeError](err)
		if !isOutside {
			return err
		}
		n, err := parseInteger(words[0], lowest, highest)
		if err != nil {
			return err
		}
		nearest := decimal(min(max(n, own.lowest), own.highest))
		note = fmt.Sprintf("%s %d is taken as %s, the nearest that Sluice has", o.name, n, nearest)
		return parse([]string{nearest})
	}
	return o
}

var errWordCount = errors.New("wrong number of arguments")

// admit applies the option's class to the value just stored. It returns a
// warning if the option has no effect, and an error if it is refused.
func (o option) admit() (warning string, err error) {
	switch {
	case o.class == classNoEffect:
		return o.name + " has no effect here: " + o.reason, nil
	case o.class == classRefused && o.format() != o.initial:
		return "", errors.New("not supported, and not safe to ignore: " + o.reason)
	case o.adjusted != nil:
		return o.adjusted(), nil
	}
	return "", nil
}

// assign sets the option from a single string, the form that CONFIG SET, the
// environment and the defaults use.
func (o option) assign(value string) error {
	if o.manyWords {
		return o.parse(strings.Fields(value))
	}
	return o.parse([]string{value})
}
