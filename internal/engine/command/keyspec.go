package command

import (
	"slices"

	"github.com/sluice/sluice/internal/redis/resp"
)

// KeyAccess says what a command does with a key, as in Redis's key specs.
type KeyAccess uint16

// The key flags, in Redis's order.
const (
	RO KeyAccess = 1 << iota
	RW
	OW
	RM
	Access
	Update
	Insert
	Delete
	// NotKey is for a name that is only routed like a key, such as a shard channel.
	NotKey
	Incomplete
	VariableFlags
)

var keyAccessNames = [...]string{"RO", "RW", "OW", "RM", "access", "update", "insert", "delete", "not_key", "incomplete", "variable_flags"}

// Names returns the flags as COMMAND shows them.
func (a KeyAccess) Names() []string { return namesOf(uint64(a), keyAccessNames[:]) }

// KeySpec locates a run of keys among a command's arguments.
type KeySpec struct {
	Access KeyAccess
	// Index is where the run starts or, with Keyword, where the search for that
	// starts; a negative one searches backwards from the end. 0 means unknown, and
	// needs Spec.FindKeys.
	Index   int
	Keyword string
	// Counted says that the run starts with the number of keys.
	Counted bool
	// Last is the last key, counted from the first or, if negative, from the end.
	Last int
	Step int
	// Limit n, with a negative Last, takes only the first nth of what remains.
	Limit int
}

// Key describes one key at index.
func Key(index int, access KeyAccess) KeySpec { return KeyRange(index, 0, 1, access) }

// KeyRange describes every step-th argument from index to last, as in KeySpec.Last.
func KeyRange(index, last, step int, access KeyAccess) KeySpec {
	return KeySpec{Access: access, Index: index, Last: last, Step: step}
}

// CountedKeys describes a number of keys at index, followed by those keys.
func CountedKeys(index int, access KeyAccess) KeySpec {
	return KeySpec{Access: access, Index: index, Counted: true, Step: 1}
}

// FirstKey is the Keys of a command whose only key is its first argument.
func FirstKey(access KeyAccess) []KeySpec { return []KeySpec{Key(1, access)} }

// span returns the first and last positions. With malformed arguments it finds
// none, and the handler reports the error.
func (k *KeySpec) span(args [][]byte) (first, last int) {
	first = k.Index
	if k.Keyword != "" {
		first = k.afterKeyword(args)
	}
	switch {
	case first <= 0 || first >= len(args):
		return 0, -1
	case k.Counted:
		count, ok := resp.ParseInt(args[first])
		if !ok || count < 0 || count > int64((len(args)-first-1)/k.Step) {
			return 0, -1
		}
		return first + 1, first + int(count)*k.Step
	case k.Last >= 0:
		return first, min(first+k.Last, len(args)-1)
	case k.Limit > 1:
		return first, first + (len(args)-first)/k.Limit + k.Last
	}
	return first, len(args) + k.Last
}

func (k *KeySpec) afterKeyword(args [][]byte) int {
	at, step := k.Index, 1
	if at < 0 {
		at, step = len(args)+at, -1
	}
	for ; at > 0 && at < len(args); at += step {
		if Is(args[at], k.Keyword) {
			return at + 1
		}
	}
	return 0
}

// EachKey calls found with the position of each key in args.
func (s *Spec) EachKey(args [][]byte, found func(index int, access KeyAccess)) {
	if s.FindKeys != nil {
		s.FindKeys(args, found)
		return
	}
	for i := range s.Keys {
		k := &s.Keys[i]
		for at, last := k.span(args); at <= last; at += k.Step {
			found(at, k.Access)
		}
	}
}

// AppendKeys appends the keys in args to keys.
func (s *Spec) AppendKeys(keys, args [][]byte) [][]byte {
	if s.onlyKey != 0 {
		return append(keys, args[s.onlyKey])
	}
	if s.FindKeys != nil {
		return s.appendFoundKeys(keys, args)
	}
	for i := range s.Keys {
		k := &s.Keys[i]
		at, last := k.span(args)
		if at < last {
			keys = slices.Grow(keys, (last-at)/k.Step+1)
		}
		for ; at <= last; at += k.Step {
			keys = append(keys, args[at])
		}
	}
	return keys
}

func (s *Spec) appendFoundKeys(keys, args [][]byte) [][]byte {
	s.FindKeys(args, func(index int, _ KeyAccess) { keys = append(keys, args[index]) })
	return keys
}

// MovableKeys reports whether a first, last and step cannot describe the keys.
func (s *Spec) MovableKeys() bool {
	return slices.ContainsFunc(s.Keys, func(k KeySpec) bool { return !k.positional() || k.Access&Incomplete != 0 })
}

func (k *KeySpec) positional() bool { return k.Index > 0 && k.Keyword == "" && !k.Counted }
