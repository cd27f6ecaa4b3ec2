package acl

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
)

// Rules are everything about a user but the name. They never change once published.
type Rules struct {
	enabled, noPassword bool
	skipSanitize        bool // kept for ACL files shared with Redis; payloads are always checked
	passwords           []string
	selectors           []Selector // the first is the user's own
	unrestricted        bool
}

// dialect is what reading a rule depends on.
type dialect struct {
	catalog     Catalog
	allChannels bool // acl-pubsub-default
}

func (d dialect) newSelector() Selector {
	return Selector{allChannels: d.allChannels, allowed: make([]bool, len(d.catalog.Commands))}
}

func (d dialect) newRules() *Rules { return &Rules{selectors: []Selector{d.newSelector()}} }

// amend returns base with the rules applied.
func (d dialect) amend(base *Rules, rules []string) (*Rules, error) {
	next := *base
	next.passwords, next.selectors = slices.Clone(base.passwords), slices.Clone(base.selectors)
	next.selectors[0] = next.selectors[0].clone()
	for len(rules) > 0 {
		words := 1
		if strings.HasPrefix(rules[0], "(") {
			words += slices.IndexFunc(rules, func(word string) bool { return strings.HasSuffix(word, ")") })
		}
		if words == 0 {
			return nil, RuleError(fmt.Sprintf("Unmatched parenthesis in acl selector starting at '%s'.", redact(rules[0])))
		}
		rule := strings.Join(rules[:words], " ")
		if err := d.apply(&next, rule); err != nil {
			return nil, &ModifierError{redact(rule), err}
		}
		rules = rules[words:]
	}
	own := &next.selectors[0]
	next.unrestricted = own.allKeys && own.allChannels && !slices.Contains(own.allowed, false)
	return &next, nil
}

// ModifierError names the rule that could not be applied.
type ModifierError struct {
	Rule  string
	Cause error
}

func (e *ModifierError) Error() string { return fmt.Sprintf("'%s': %v", e.Rule, e.Cause) }

// redact cuts a rule where a password or its hash may start.
func redact(rule string) string {
	if i := strings.IndexAny(rule, "><#!"); i >= 0 {
		return rule[:i+1] + "(redacted)"
	}
	return rule
}

func (d dialect) apply(r *Rules, rule string) error {
	switch lower := strings.ToLower(rule); {
	case rule == "":
	case lower == "on" || lower == "off":
		r.enabled = lower == "on"
	case lower == "sanitize-payload" || lower == "skip-sanitize-payload":
		r.skipSanitize = lower != "sanitize-payload"
	case lower == "nopass" || lower == "resetpass":
		r.noPassword, r.passwords = lower == "nopass", nil
	case lower == "clearselectors":
		r.selectors = r.selectors[:1]
	case lower == "reset":
		*r = *d.newRules()
	case strings.IndexByte("><#!", rule[0]) >= 0:
		return r.applyPasswordRule(rule[0], rule[1:])
	case rule[0] == '(':
		selector := d.newSelector()
		for _, word := range splitWords(rule[1 : len(rule)-1]) {
			if strings.HasSuffix(word, ")") {
				return errSyntax // once saved, it would end the selector early
			}
			if err := selector.apply(word, d.catalog); err != nil {
				return err
			}
		}
		r.selectors = append(r.selectors, selector)
	default:
		return r.selectors[0].apply(rule, d.catalog)
	}
	return nil
}

func (r *Rules) applyPasswordRule(operator byte, hash string) error {
	if operator == '>' || operator == '<' {
		hash = hashPassword([]byte(hash))
	} else if len(hash) != 2*sha256.Size || strings.Trim(hash, "0123456789abcdef") != "" {
		return errBadHash
	}
	switch at := slices.Index(r.passwords, hash); {
	case operator == '>' || operator == '#':
		if r.noPassword = false; at < 0 {
			r.passwords = append(r.passwords, hash)
		}
	case at < 0:
		return errNoSuchPassword
	default:
		r.passwords = slices.Delete(r.passwords, at, at+1)
	}
	return nil
}

func hashPassword(password []byte) string {
	sum := sha256.Sum256(password)
	return hex.EncodeToString(sum[:])
}

// Accepts reports whether the user is enabled and has this password.
func (r *Rules) Accepts(password string) bool { return r.accepts(hashPassword([]byte(password))) }

func (r *Rules) accepts(hash string) bool {
	matches := 0
	for _, known := range r.passwords {
		matches |= subtle.ConstantTimeCompare([]byte(known), []byte(hash))
	}
	return r.enabled && (r.noPassword || matches == 1)
}

// Enabled reports whether the user may log in at all.
func (r *Rules) Enabled() bool { return r.enabled }

// NoPassword reports whether any password will do.
func (r *Rules) NoPassword() bool { return r.noPassword }

// PasswordHashes returns the hashes in hexadecimal. The caller must not change them.
func (r *Rules) PasswordHashes() []string { return r.passwords }

// Selectors returns the user's own selector, then the extra ones. The caller must not change them.
func (r *Rules) Selectors() []Selector { return r.selectors }

// Flags returns the flags that ACL GETUSER shows.
func (r *Rules) Flags() []string {
	flags := []string{"off"}
	if r.enabled {
		flags[0] = "on"
	}
	if r.noPassword {
		flags = append(flags, "nopass")
	}
	if r.skipSanitize {
		return append(flags, "skip-sanitize-payload")
	}
	return append(flags, "sanitize-payload")
}

// String returns rules that give a new user the same rights.
func (r *Rules) String() string {
	words := r.Flags()
	for _, hash := range r.passwords {
		words = append(words, "#"+hash)
	}
	words = append(words, r.selectors[0].describe())
	for _, selector := range r.selectors[1:] {
		words = append(words, "("+selector.describe()+")")
	}
	return strings.Join(words, " ")
}
