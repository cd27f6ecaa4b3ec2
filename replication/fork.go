package replication

import (
	"bytes"
	"math"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/base/randomid"
	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// idLength is that of a replication id, and of the mark that ends a diskless snapshot.
	idLength = randomid.Length
	// markerPrefix begins the argument of the PING with which a primary opens its history.
	// The old id and the new one follow. Redis and older builds take it for any other PING.
	markerPrefix = "sluice-history:"
	// maxEmptyForks bounds the ids that are remembered although no change was made under them.
	maxEmptyForks = 16
)

// fork is a place in the log from which its bytes belong to another history.
type fork struct {
	id string
	at int64 // a log offset
	// serial orders the forks, of which several can be at one place.
	serial int64
	// marked says that the stream itself announces the fork, by a marker at its start.
	marked bool
}

// forkTable lists the histories that a log's bytes are in, oldest first. It is never
// empty. Each history includes the ones before it, up to its fork.
type forkTable []fork

// newForkTable describes a log that restarts from p. shift turns log offsets into replication offsets.
func newForkTable(p Position, shift int64) forkTable {
	if p.PreviousID == "" {
		return forkTable{{id: p.ID, at: math.MinInt64}}
	}
	return forkTable{{id: p.PreviousID, at: math.MinInt64}, {id: p.ID, at: min(p.ForkOffset, p.Offset) - shift, serial: 1}}
}

func (t forkTable) newest() fork { return t[len(t)-1] }

// indexAt finds the history of the byte at a log offset.
func (t forkTable) indexAt(offset int64) int {
	i := len(t) - 1
	for i > 0 && t[i].at > offset {
		i--
	}
	return i
}

// endOf returns the log offset at which a history was left, and whether it is listed.
func (t forkTable) endOf(id string) (offset int64, found bool) {
	offset = unlimited
	for _, f := range slices.Backward(t) {
		if f.id == id {
			return offset, true
		}
		offset = f.at
	}
	return 0, false
}

// tellTo returns the history that a replica at a log offset is told to be in. One that
// reads markers learns each id when its data gets there, so that the id which it
// reports is never ahead of its data. Any other is told the newest id at once.
func (t forkTable) tellTo(offset int64, readsMarkers bool) fork {
	i := t.indexAt(offset)
	if readsMarkers && !slices.ContainsFunc(t[i+1:], func(f fork) bool { return !f.marked }) {
		return t[i]
	}
	return t.newest()
}

func (t forkTable) with(id string, at int64, marked bool) forkTable {
	last := t.newest()
	if len(t) > maxEmptyForks && last.at == at {
		t = t[:len(t)-1]
	}
	return append(t, fork{id: id, at: at, serial: last.serial + 1, marked: marked})
}

// since forgets the histories that ended before a log offset, but for the last of them.
func (t forkTable) since(offset int64) forkTable {
	for len(t) > 2 && t[2].at < offset {
		t = t[1:]
	}
	return t
}

// newID returns a random replication id that starts with prefix.
func newID(prefix string) string { return prefix + randomid.New[string]()[len(prefix):] }

func isID(text string) bool {
	return len(text) == idLength && strings.Trim(text, "0123456789abcdefABCDEF") == ""
}

// marker is the news that the stream leaves one history for another.
type marker struct{ from, to string }

func (m marker) command() []byte {
	return resp.AppendCommandStrings(nil, "PING", markerPrefix+m.from+":"+m.to)
}

func parseMarker(args [][]byte) (m marker, ok bool) {
	if len(args) != 2 || !is(args[0], "PING") || !bytes.HasPrefix(args[1], []byte(markerPrefix)) {
		return m, false
	}
	m.from, m.to, _ = strings.Cut(string(args[1][len(markerPrefix):]), ":")
	return m, isID(m.from) && isID(m.to)
}
