package acl

import (
	"slices"
	"strings"
)

// RuleError says what is wrong with a rule, in Redis's words.
type RuleError string

func (e RuleError) Error() string { return string(e) }

const (
	errSyntax          RuleError = "Syntax error"
	errUnknownCommand  RuleError = "Unknown command or category name in ACL"
	errNestedFirstArg  RuleError = "Allowing first-arg of a subcommand is not supported"
	errAfterAllKeys    RuleError = "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. Try 'resetkeys' to start with an empty list of patterns"
	errAfterAllChannel RuleError = "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. Try 'resetchannels' to start with an empty list of channels"
	errNoSuchPassword  RuleError = "The password you are trying to remove from the user does not exist"
	errBadHash         RuleError = "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters"
)

// Access is a set of things done to a key.
type Access uint8

// The kinds of Access. A command that only looks at a key's type or size needs neither.
const (
	Read Access = 1 << iota
	Write
)

type keyPattern struct {
	glob   string
	access Access
}

// Selector is one set of commands, keys and channels. A request must fit wholly
// inside one of a user's selectors.
type Selector struct {
	allKeys, allChannels bool
	keys                 []keyPattern
	channels             []string

	allCommands  bool     // what commandRules start from
	commandRules []string // such as "-@admin" or "+get", in order
	allowed      []bool   // their outcome, by index in the catalog
	firstArgs    []firstArg
}

// firstArg allows a command only with this first argument, as in +select|0.
type firstArg struct {
	command int
	arg     string
}

func (s Selector) clone() Selector {
	s.keys, s.channels = slices.Clone(s.keys), slices.Clone(s.channels)
	s.commandRules, s.allowed, s.firstArgs = slices.Clone(s.commandRules), slices.Clone(s.allowed), slices.Clone(s.firstArgs)
	return s
}

func (s *Selector) apply(rule string, catalog Catalog) error {
	if rule == "" || !isOneWord(rule) {
		return errSyntax
	}
	switch lower := strings.ToLower(rule); {
	case lower == "allkeys" || rule == "~*":
		s.allKeys, s.keys = true, nil
	case lower == "resetkeys":
		s.allKeys, s.keys = false, nil
	case lower == "allchannels" || rule == "&*":
		s.allChannels, s.channels = true, nil
	case lower == "resetchannels":
		s.allChannels, s.channels = false, nil
	case lower == "allcommands":
		return s.applyCommandRule("+@all", catalog)
	case lower == "nocommands":
		return s.applyCommandRule("-@all", catalog)
	case rule[0] == '~' || rule[0] == '%':
		return s.addKeyPattern(rule)
	case rule[0] == '&' && s.allChannels:
		return errAfterAllChannel
	case rule[0] == '&':
		if !slices.Contains(s.channels, rule[1:]) {
			s.channels = append(s.channels, rule[1:])
		}
	case rule[0] == '+' || rule[0] == '-':
		return s.applyCommandRule(lower, catalog)
	default:
		return errSyntax
	}
	return nil
}

// isOneWord keeps a name or a pattern from breaking out of its line in an ACL file.
func isOneWord(text string) bool { return !strings.ContainsAny(text, " \t\r\n\v\f\x00") }

func (s *Selector) addKeyPattern(rule string) error {
	if s.allKeys {
		return errAfterAllKeys
	}
	prefix, pattern, ok := strings.Cut(rule, "~")
	access := Read | Write
	if prefix != "" {
		access = 0
		for _, letter := range strings.ToUpper(prefix[1:]) {
			granted := map[rune]Access{'R': Read, 'W': Write}[letter]
			access, ok = access|granted, ok && granted != 0
		}
	}
	if !ok || access == 0 {
		return errSyntax
	}
	if i := slices.IndexFunc(s.keys, func(k keyPattern) bool { return k.glob == pattern }); i >= 0 {
		s.keys[i].access |= access
	} else {
		s.keys = append(s.keys, keyPattern{pattern, access})
	}
	return nil
}

func (s *Selector) applyCommandRule(rule string, catalog Catalog) error {
	allow, subject := rule[0] == '+', rule[1:]
	category, isCategory := strings.CutPrefix(subject, "@")
	switch {
	case catalog.IsOmitted != nil && catalog.IsOmitted(subject) && catalog.index(subject) < 0:
		// The rule is only kept.
	case isCategory && category != "all" && !slices.Contains(catalog.Categories, category):
		return errUnknownCommand
	case isCategory || catalog.index(subject) >= 0:
		for i, command := range catalog.Commands {
			if command.selectedBy(subject) {
				s.allowed[i] = allow
			}
		}
		s.firstArgs = slices.DeleteFunc(s.firstArgs, func(f firstArg) bool { return catalog.Commands[f.command].selectedBy(subject) })
	case !allow:
		return errUnknownCommand
	default:
		if err := s.allowFirstArg(subject, catalog); err != nil {
			return err
		}
	}
	if subject == "@all" {
		s.allCommands, s.commandRules = allow, nil
	} else {
		s.commandRules = append(slices.DeleteFunc(s.commandRules, func(old string) bool { return covers(subject, old[1:]) }), rule)
	}
	return nil
}

func (s *Selector) allowFirstArg(subject string, catalog Catalog) error {
	bar := strings.LastIndexByte(subject, '|')
	if bar < 0 {
		return errUnknownCommand
	}
	name := subject[:bar]
	allowed := firstArg{catalog.index(name), subject[bar+1:]}
	switch {
	case allowed.command < 0:
		return errUnknownCommand
	case strings.Contains(name, "|"):
		return errNestedFirstArg
	case allowed.arg == "":
		return errSyntax
	case catalog.isContainer(name):
		return errUnknownCommand
	case !slices.Contains(s.firstArgs, allowed):
		s.firstArgs = append(s.firstArgs, allowed)
	}
	return nil
}

// Commands returns the command rules, as ACL GETUSER shows them.
func (s *Selector) Commands() string {
	base := "-@all"
	if s.allCommands {
		base = "+@all"
	}
	return strings.Join(append([]string{base}, s.commandRules...), " ")
}

// Keys returns the key rules, as ACL GETUSER shows them.
func (s *Selector) Keys() string {
	if s.allKeys {
		return "~*"
	}
	var rules []string
	for _, k := range s.keys {
		rules = append(rules, [...]string{Read: "%R~", Write: "%W~", Read | Write: "~"}[k.access]+k.glob)
	}
	return strings.Join(rules, " ")
}

// Channels returns the channel rules, as ACL GETUSER shows them.
func (s *Selector) Channels() string {
	switch {
	case s.allChannels:
		return "&*"
	case len(s.channels) == 0:
		return ""
	}
	return "&" + strings.Join(s.channels, " &")
}

func (s *Selector) describe() string {
	reset := "resetchannels"
	if s.allChannels {
		reset = ""
	}
	parts := []string{s.Keys(), reset, s.Channels(), s.Commands()}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), " ")
}
