package config

import (
	"slices"
	"strings"
)

// Security says who may connect and what they may do.
type Security struct {
	ProtectedMode          bool
	RequirePass            string
	Users                  [][]string // one per user line: the name, then its rules
	RenamedCommands        [][]string // one per rename-command line: the name, then the new one or ""
	ACLFile                string
	ACLLogMaxLen           int
	ACLPubSubDefault       string
	EnableDebugCommand     Access
	EnableProtectedConfigs Access
}

// Access says which clients may use a dangerous feature.
type Access string

// The values of Access.
const (
	AccessNo    Access = "no"
	AccessYes   Access = "yes"
	AccessLocal Access = "local"
)

var accessChoices = []Access{AccessNo, AccessYes, AccessLocal}

// Allows reports whether a client may use the feature. A client is local if it
// came by loopback or the Unix socket.
func (a Access) Allows(local bool) bool { return a == AccessYes || a == AccessLocal && local }

func (s *Security) options() []option {
	return []option{
		boolean(&s.ProtectedMode, "protected-mode", "yes", "With no password set, accept only clients on this host."),
		text(&s.RequirePass, "requirepass", "", "Password of the default user.").secret(),
		s.userOption().fixed().secret(),
		s.renameOption().fixed().secret(),
		text(&s.ACLFile, "aclfile", "", "File of ACL users.").fixed(),
		integer(&s.ACLLogMaxLen, "acllog-max-len", 128, 0, maxInt32, "Entries that ACL LOG keeps.").redisRange(0, maxInt64),
		enum(&s.ACLPubSubDefault, "acl-pubsub-default", "resetchannels", []string{"allchannels", "resetchannels"}, "Channels that a new user may use."),
		enum(&s.EnableDebugCommand, "enable-debug-command", AccessNo, accessChoices, "Who may run DEBUG.").fixed(),
		enum(&s.EnableProtectedConfigs, "enable-protected-configs", AccessNo, accessChoices, "Who may change protected options with CONFIG SET.").fixed(),
	}
}

func (s *Security) userOption() option {
	add := func(words []string) error {
		if len(words) > 0 {
			s.Users = append(slices.Clip(s.Users), words)
		}
		return nil
	}
	return option{
		name: "user", syntax: "name rule ...", doc: "An ACL user. May be repeated.", manyWords: true, isUnlisted: true,
		parse:  func(words []string) error { s.Users = nil; return add(words) },
		extend: add,
		lines:  func() [][]string { return s.Users },
		format: func() string { return strings.Join(slices.Concat(s.Users...), " ") },
	}
}

func (s *Security) renameOption() option {
	add := func(words []string) error {
		if len(words) != 2 {
			return errWordCount
		}
		s.RenamedCommands = append(slices.Clip(s.RenamedCommands), words)
		return nil
	}
	return option{
		name: "rename-command", syntax: "command new-name", isUnlisted: true,
		doc: "Gives a command another name, or with `\"\"` takes it from clients. May be repeated.",
		parse: func(words []string) error {
			if s.RenamedCommands = nil; slices.Equal(words, []string{""}) {
				return nil
			}
			return add(words)
		},
		extend: add,
		lines:  func() [][]string { return s.RenamedCommands },
		format: func() string { return strings.Join(slices.Concat(s.RenamedCommands...), " ") },
	}
}

func (s *Security) renamesAny(names ...string) bool {
	return slices.ContainsFunc(s.RenamedCommands, func(words []string) bool { return slices.Contains(names, strings.ToLower(words[0])) })
}
