// Package draftname defines the key names that are reserved for values under
// construction, so that no reader of a log or a snapshot takes one for data.
package draftname

// Prefix starts every such name.
const Prefix = "\x00\xffsluice-draft\x00"

// StagedPrefix is put before a key's name in a snapshot, if a move had brought only a
// part of the key's slot by then.
const StagedPrefix = Prefix + "staged\x00"

// Is reports whether a name is reserved.
func Is(key []byte) bool { return len(key) > len(Prefix) && string(key[:len(Prefix)]) == Prefix }
