package aclcmd

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/engine/acl"
	"github.com/sluice/sluice/internal/engine/command"
)

// This file is what the global entries of a cluster need. A user's definition is its
// rules as ACL LIST shows them, which have hashes in place of passwords.

// Objection returns the error reply for a call that its client may not make, or "".
func (a *Access) Objection(c *command.Call) string { return a.guard(c) }

// Amended returns the definition that ACL SETUSER would give a user, and changes nothing.
func (a *Access) Amended(name string, rules []string) (string, error) {
	amended, err := a.users.Amended(name, rules)
	if modifier, ok := errors.AsType[*acl.ModifierError](err); ok {
		return "", fmt.Errorf("Error in ACL SETUSER modifier %w", modifier) //nolint:staticcheck // Redis's text
	}
	if err != nil {
		return "", err
	}
	return amended.String(), nil
}

// RulesOf returns the rules that give any user a definition, or none of its rights if that is empty.
func RulesOf(definition string) []string {
	return append([]string{"reset"}, strings.Split(definition, " ")...)
}

// AdmitsReplica reports whether a replica with this masteruser and masterauth could follow
// a primary whose users had these definitions.
func (a *Access) AdmitsReplica(definitions map[string]string, name, password string) bool {
	if password == "" && a.config.Get().TLSAuthClientsUser == "cn" {
		return true // its certificate names the user
	}
	isImplied := name == "" || password == ""
	if isImplied {
		name = acl.DefaultName
	}
	rules, err := a.users.Amended(name, RulesOf(definitions[name]))
	// AUTH with a password alone is an error while none is needed.
	if err != nil || !rules.Accepts(password) || isImplied && rules.NoPassword() != (password == "") {
		return false
	}
	return !slices.ContainsFunc([]string{"replconf", "psync"}, func(needed string) bool {
		reason, _ := rules.Check(&acl.Request{Command: a.dispatcher.Named(needed).ID})
		return reason != acl.Allowed
	})
}

// Define gives a user a definition. With logOut, a change also disconnects its clients.
func (a *Access) Define(name, definition string, logOut bool) error {
	users := a.named(name)
	if len(users) == 1 && users[0].Rules().String() == definition {
		return nil
	}
	err := a.change(nil, users, func() error { return a.users.Set(name, RulesOf(definition)) })
	if err != nil || !logOut || len(users) == 0 {
		return err
	}
	for client := range a.clients.All() {
		if logins.Of(client).user.Load() == users[0] {
			client.Conn.Kill()
		}
	}
	return nil
}

// Remove deletes a user, if it exists, and disconnects its clients.
func (a *Access) Remove(name string) {
	_ = a.change(nil, a.named(name), func() error { // it passes on only the edit's error
		a.users.Delete(name)
		return nil
	})
}

// Definitions returns that of each user, by name.
func (a *Access) Definitions() map[string]string {
	definitions := map[string]string{}
	for _, user := range a.users.All() {
		definitions[user.Name()] = user.Rules().String()
	}
	return definitions
}
