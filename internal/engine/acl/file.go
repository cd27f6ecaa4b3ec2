package acl

import (
	"fmt"
	"strings"

	"github.com/sluice/sluice/internal/config"
)

// Definition declares one user.
type Definition struct {
	Origin string   // where it was written, for errors
	Words  []string // the name, then the rules
}

// ReadFile reads an ACL file. Its words are split at spaces, with no quoting.
func ReadFile(path string) ([]Definition, error) {
	text, err := config.ReadText(path)
	if err != nil {
		return nil, fmt.Errorf("read the ACL file: %w", err)
	}
	return parseFile(path, text)
}

func parseFile(path, text string) ([]Definition, error) {
	var definitions []Definition
	for i, line := range strings.Split(text, "\n") {
		words := splitWords(line)
		origin := fmt.Sprintf("%s:%d", path, i+1)
		switch {
		case len(words) == 0 || strings.HasPrefix(words[0], "#"):
		case words[0] != "user" || len(words) < 2:
			return nil, fmt.Errorf("%s should start with user keyword followed by the username", origin)
		default:
			definitions = append(definitions, Definition{origin, words[1:]})
		}
	}
	return definitions, nil
}

func splitWords(line string) []string {
	return strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '\t' || r == '\r' })
}

// Replace makes the defined users the only ones, or changes nothing if a
// definition is wrong. Unless it is defined, the default user gets every right
// and requirePass, so that loading a file never lifts a password.
func (u *Users) Replace(definitions []Definition, requirePass string) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	defined := map[string]*Rules{}
	for _, d := range definitions {
		name := d.Words[0]
		if !isOneWord(name) || name == "" {
			return fmt.Errorf("%s: %w", d.Origin, errBadName)
		}
		if defined[name] != nil {
			return fmt.Errorf("%s: Duplicate user '%s' found", d.Origin, name)
		}
		rules, err := u.dialect.amend(u.dialect.newRules(), d.Words[1:])
		if err != nil {
			return fmt.Errorf("%s: user '%s': %w", d.Origin, name, err)
		}
		defined[name] = rules
	}
	if defined[DefaultName] == nil {
		defined[DefaultName] = u.dialect.defaultRules(requirePass)
	}
	for name := range u.byName {
		if defined[name] == nil {
			u.deleteLocked(name)
		}
	}
	for name, rules := range defined {
		u.storeLocked(name, rules)
	}
	return nil
}

// Lines returns each user as a line of an ACL file, which is how ACL LIST shows them.
func (u *Users) Lines() []string {
	var lines []string
	for _, user := range u.All() {
		lines = append(lines, "user "+user.name+" "+user.Rules().String())
	}
	return lines
}

// ConfigLines returns the words of the user lines that a configuration file
// needs, beside requirepass, to give the same users.
func (u *Users) ConfigLines(requirePass string) [][]string {
	implied := dialect{catalog: u.Catalog()}.defaultRules(requirePass).String()
	var lines [][]string
	for _, user := range u.All() {
		if rules := user.Rules().String(); user != u.defaultUser || rules != implied {
			lines = append(lines, append([]string{user.name}, strings.Split(rules, " ")...))
		}
	}
	return lines
}
