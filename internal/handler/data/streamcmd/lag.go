package streamcmd

import "github.com/sluice/sluice/internal/store/value"

// readCounter works out how many of all the entries ever added a group has read.
// It follows Redis in when the answer is unknown, which is mostly when entries
// have been deleted from the middle of the stream.
type readCounter struct {
	value.StreamHistory
	firstID value.StreamID
	length  int64
}

func newReadCounter(stream *value.Stream) readCounter {
	return readCounter{stream.History(), stream.FirstID(), int64(stream.Len())}
}

func (r *readCounter) hasGaps() bool {
	return r.length > 0 && !r.MaxDeletedID.IsZero() && !r.MaxDeletedID.Before(r.firstID)
}

// keepsCount reports whether g's own count will stay right from id on.
func (r *readCounter) keepsCount(g *value.Group, id value.StreamID) bool {
	return g.EntriesRead != value.UnknownEntriesRead && (!r.hasGaps() || r.MaxDeletedID.Before(id))
}

// addedThrough returns how many entries were added up to id, if that can be told.
func (r *readCounter) addedThrough(id value.StreamID) int64 {
	switch {
	case r.EntriesAdded == 0, id == r.LastID, r.length == 0 && id.Before(r.LastID):
		return r.EntriesAdded
	case r.LastID.Before(id), r.hasGaps(), r.firstID.Before(id):
		return value.UnknownEntriesRead
	case id == r.firstID:
		return r.EntriesAdded - r.length + 1
	}
	return r.EntriesAdded - r.length
}

// advance moves a group on to the next entry.
func (r *readCounter) advance(g *value.Group, id value.StreamID) {
	if r.keepsCount(g, id) {
		g.EntriesRead++
	} else {
		g.EntriesRead = r.addedThrough(id)
	}
	g.LastID = id
}

// lag returns how many entries a group has yet to read.
func (r *readCounter) lag(g *value.Group) (entries int64, known bool) {
	read := g.EntriesRead
	if r.EntriesAdded == 0 || !r.keepsCount(g, g.LastID) {
		read = r.addedThrough(g.LastID)
	}
	return r.EntriesAdded - read, read != value.UnknownEntriesRead
}
