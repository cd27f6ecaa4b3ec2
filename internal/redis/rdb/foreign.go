package rdb

import (
	"slices"
	"sync"
)

// This file deals with what a file may hold and Sluice cannot. A key's value is never left
// out in silence: it is refused by name. Other state is skipped, and the reader says so.

// maxDropped bounds the notes on one file, which may name any number of modules.
const maxDropped = 32

// fileState is what the readers of one file share.
type fileState struct {
	// mu guards the rest.
	mu        sync.RWMutex
	templates map[uint64][][]byte
	dropped   []string
}

// drop notes that something was skipped. f is nil for a payload.
func (f *fileState) drop(what string) {
	if f == nil {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.dropped) < maxDropped && !slices.Contains(f.dropped, what) {
		f.dropped = append(f.dropped, what)
	}
}

// Dropped names, once each, the kinds of state that have been skipped so far.
func (r *Reader) Dropped() []string {
	f := r.value.file
	f.mu.RLock()
	defer f.mu.RUnlock()
	return slices.Clone(f.dropped)
}

// MergeDropped joins what Dropped has returned for several files.
func MergeDropped(some, others []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(some, others))))
}

const moduleType = "module type"

// nameOfForeignType returns "" unless the byte stands for a data type that Sluice lacks.
func nameOfForeignType(version int, typeByte byte) string {
	switch enc := encoding(typeByte); {
	case enc == encModule || enc == encModuleOld:
		return moduleType
	case isValkey(version) && typeByte == valkeyPathHash:
		return "type path hash"
	case isValkey(version):
	case enc == encArray:
		return "type array"
	case enc == encRateLimiter:
		return "type GCRA, a rate limiter"
	}
	return ""
}

// refuseType fails at a type byte that encodingIn does not know.
func (in *input) refuseType(version int, typeByte byte) {
	switch name := nameOfForeignType(version, typeByte); {
	case name == moduleType:
		in.fail(unsupported("a value of the %s %s", name, moduleName(in.length())))
	case name != "":
		in.fail(unsupported("a value of the %s", name))
	case isValkey(version) && typeByte == opValkeySlotImport:
		in.fail(unsupported("an unfinished slot import: finish or cancel it in Valkey, and save again"))
	case isValkey(version) && typeByte == opValkeyUpdate:
		in.fail(unsupported("commands inside a snapshot, as Valkey's forkless sync sends them"))
	case version >= versionRedis86 && typeByte == opKeyMetadata:
		in.fail(unsupported("metadata that a module has attached to a key"))
	default:
		in.fail(damaged("unknown value type %d", typeByte))
	}
}

// A module's data is a series of items, each of which starts with its kind.
const (
	moduleEnd = iota
	moduleSigned
	moduleUnsigned
	moduleFloat
	moduleDouble
	moduleString
)

// skipModuleState passes over what a module saves apart from its keys. Redis 8 comes with
// modules that write such a record whether or not they have been used.
func (r *Reader) skipModuleState() {
	in := &r.in
	r.value.file.drop("the state of the module " + moduleName(in.length()))
	for in.err == nil {
		switch kind := in.length(); kind {
		case moduleEnd:
			return
		case moduleSigned, moduleUnsigned:
			in.length()
		case moduleFloat:
			in.take(4)
		case moduleDouble:
			in.take(8)
		case moduleString:
			in.skipStr()
		default:
			in.fail(damaged("unknown kind of module data %d", kind))
		}
	}
}
