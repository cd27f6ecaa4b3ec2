// Package rebuild describes a value as a series of small commands that build it
// under a name which is not in use. Redis can run them too.
//
// A command's arguments are valid until the next is asked for. One element is
// never split, so a command is at least as big as its largest element.
package rebuild

import (
	"iter"
	"strconv"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/store/value"
)

// A command takes no further element once it has so many bytes or arguments.
const (
	commandBytes = 32 << 10
	commandArgs  = 256
)

// Value yields the commands that give the key name the value v, if that is Possible.
func Value(name []byte, v *value.Value) iter.Seq[[][]byte] {
	return func(yield func([][]byte) bool) {
		w := &writer{name: name, yield: yield}
		switch v.Kind() {
		case value.KindString:
			w.begin("SET").words("").flush()
			w.wholeText(v.Text())
		case value.KindList:
			w.elements("RPUSH", v.List().All())
		case value.KindSet:
			w.elements("SADD", v.Set().All())
		case value.KindZSet:
			w.sortedSet(v.ZSet())
		case value.KindHash:
			w.hash(v)
		case value.KindStream:
			w.stream(v.Stream())
		case value.KindNone:
		}
		w.flush()
	}
}

// ChangedText yields the commands that make name a copy of the string at key, if there
// is one, and then give it the bytes of text from start to end.
func ChangedText(name, key []byte, text *value.Text, start, end int) iter.Seq[[][]byte] {
	return func(yield func([][]byte) bool) {
		w := &writer{name: name, yield: yield}
		w.words("COPY").add(key, name).flush()
		w.text(text, start, end)
	}
}

// writer collects one command at a time. It copies the arguments, since a value's
// iterators may reuse their memory.
type writer struct {
	name    []byte
	yield   func([][]byte) bool
	stopped bool

	bytes []byte
	ends  []int
	args  [][]byte
}

func (w *writer) add(args ...[]byte) *writer {
	for _, arg := range args {
		w.bytes = pace.Append(w.bytes, arg)
		w.endArg()
	}
	return w
}

func (w *writer) words(words ...string) *writer {
	for _, word := range words {
		w.bytes = append(w.bytes, word...)
		w.endArg()
	}
	return w
}

func (w *writer) number(n int64) *writer {
	w.bytes = strconv.AppendInt(w.bytes, n, 10)
	return w.endArg()
}

func (w *writer) endArg() *writer {
	w.ends = append(w.ends, len(w.bytes))
	return w
}

// begin starts a command on the key.
func (w *writer) begin(words ...string) *writer { return w.words(words...).add(w.name) }

// flush yields the open command, if any, and reports whether more are wanted.
func (w *writer) flush() bool {
	if len(w.ends) > 0 && !w.stopped {
		w.args = w.args[:0]
		start := 0
		for _, end := range w.ends {
			w.args, start = append(w.args, w.bytes[start:end]), end
		}
		w.stopped = !w.yield(w.args)
	}
	w.bytes, w.ends = w.bytes[:0], w.ends[:0]
	return !w.stopped
}

// extend makes room for one more element of a command, and reports whether that is wanted.
func (w *writer) extend(command string) bool {
	if len(w.bytes) >= commandBytes || len(w.ends) >= commandArgs {
		w.flush()
	}
	if len(w.ends) == 0 {
		w.begin(command)
	}
	return !w.stopped
}

// wholeText leaves out the zeros of a sparse string, which would take memory in the copy.
func (w *writer) wholeText(text *value.Text) {
	if !text.IsSparse() {
		w.text(text, 0, text.Len())
		return
	}
	for at, patch := range text.Patches() {
		if w.begin("SETRANGE").number(int64(at)).add(patch).flush(); w.stopped {
			return
		}
	}
}

func (w *writer) text(text *value.Text, start, end int) {
	for at := start; at < end && !w.stopped; at += commandBytes {
		w.begin("SETRANGE").number(int64(at))
		for piece := range text.Pieces(at, min(at+commandBytes, end)) {
			w.bytes = append(w.bytes, piece...)
		}
		w.endArg().flush()
	}
}

func (w *writer) elements(command string, all iter.Seq[[]byte]) {
	for element := range all {
		if !w.extend(command) {
			return
		}
		w.add(element)
	}
}

func (w *writer) sortedSet(z *value.ZSet) {
	for member, score := range z.All() {
		if !w.extend("ZADD") {
			return
		}
		w.bytes = strconv.AppendFloat(w.bytes, score, 'g', -1, 64)
		w.endArg().add(member)
	}
}

func (w *writer) hash(v *value.Value) {
	h := v.Hash()
	for field, data := range h.All() {
		if !w.extend("HSET") {
			return
		}
		w.add(field, data)
	}
	if !w.flush() || v.NextFieldExpiry() == 0 {
		return
	}
	for field := range h.All() {
		if at := h.Expiry(field); at != 0 && !w.begin("HPEXPIREAT").number(at).words("FIELDS", "1").add(field).flush() {
			return
		}
	}
}
