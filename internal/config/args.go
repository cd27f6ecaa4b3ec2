package config

import (
	"fmt"
	"iter"
	"strings"
)

const (
	envPrefix     = "SLUICE_"
	testEnvPrefix = "SLUICE_TEST_" // switches of the test suite
)

// SplitArgs separates the file from the options in `[redis.conf] [--name value ...]`.
func SplitArgs(args []string) (file string, options []string) {
	if len(args) > 0 && !strings.HasPrefix(args[0], "-") {
		return args[0], args[1:]
	}
	return "", args
}

// CutDash removes the "-" that asks, first or last, for the configuration on standard input.
func CutDash(args []string) (rest []string, found bool) {
	switch last := len(args) - 1; {
	case last >= 0 && args[0] == "-":
		return args[1:], true
	case last > 0 && args[last] == "-" && !isBareName(args[last-1]):
		return args[:last], true
	}
	return args, false
}

// isBareName reports whether arg is an option's name that still needs its value.
func isBareName(arg string) bool {
	return strings.HasPrefix(arg, "--") && !strings.ContainsAny(arg, "= ")
}

func (l *loader) readArgs(args []string) error {
	const origin = "command line"
	for len(args) > 0 {
		words, rest, err := nextOption(args)
		if err == nil {
			err = l.apply(origin, words[0], words[1:])
		}
		if err != nil {
			return fmt.Errorf("%s: %w", origin, err)
		}
		args = rest
	}
	return nil
}

// OptionsIn yields the name and values of each option in `--name value ...`, up to the first that is malformed.
func OptionsIn(args []string) iter.Seq[[]string] {
	return func(yield func([]string) bool) {
		for len(args) > 0 {
			words, rest, err := nextOption(args)
			if err != nil || !yield(words) {
				return
			}
			args = rest
		}
	}
}

// nextOption returns the name and values of the option that args start with.
func nextOption(args []string) (words, rest []string, err error) {
	isName := func(arg string) bool { return strings.HasPrefix(arg, "--") }
	name, rest := strings.TrimPrefix(args[0], "--"), args[1:]
	end := strings.IndexAny(name, "= ")
	switch {
	case !isName(args[0]) || name == "" || end == 0:
		return nil, nil, fmt.Errorf("expected --name value, not %q; a configuration file comes first", leadingName(args[0]))
	case end > 0 && name[end] == '=':
		words = []string{name[:end], name[end+1:]}
	case end > 0:
		// "--maxmemory 1gb" as one argument, which a list in YAML invites.
		values, err := splitWords(name[end:])
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", quote(name[:end]), err)
		}
		words = append([]string{name[:end]}, values...)
	case strings.EqualFold(name, "save") && (len(rest) == 0 || isName(rest[0])):
		// What is left of --save "" after a script has dropped the empty word.
		words = []string{name, ""}
	case len(rest) == 0:
		words = []string{name}
	default:
		// The first value may start with dashes, as a password can.
		words, rest = []string{name, rest[0]}, rest[1:]
	}
	for len(rest) > 0 && !isName(rest[0]) {
		words, rest = append(words, rest[0]), rest[1:]
	}
	return words, rest, nil
}

func (l *loader) readEnviron(environ []string) error {
	for _, entry := range environ {
		variable, value, _ := strings.Cut(entry, "=")
		// Kubernetes sets SLUICE_PORT=tcp://... in every pod beside a service named sluice.
		if !strings.HasPrefix(variable, envPrefix) || strings.HasPrefix(variable, testEnvPrefix) || variable == AddrsVariable || strings.HasPrefix(value, "tcp://") {
			continue
		}
		if err := l.applyVariable(variable, value); err != nil {
			return fmt.Errorf("%s: %w", quote(variable), err)
		}
	}
	return nil
}

func (l *loader) applyVariable(variable, value string) error {
	name := strings.ToLower(strings.TrimPrefix(variable, envPrefix))
	o := l.options[name]
	if o == nil {
		name = strings.ReplaceAll(name, "_", "-")
		o = l.options[name]
	}
	if o != nil {
		if err := o.assign(value); err != nil {
			return err
		}
		return l.record(variable, o)
	}
	// The environment is shared with other programs, so only a near miss is an error.
	if meant := l.closestName(name); meant != "" {
		return fmt.Errorf("unknown option; did you mean %s?", envPrefix+strings.ToUpper(strings.ReplaceAll(meant, "-", "_")))
	}
	l.warnings = append(l.warnings, quote(variable)+" names no option and is ignored")
	return nil
}

// AddrsVariable tells the tools where a cluster is. It is no option of a server.
const AddrsVariable = envPrefix + "ADDRS"
