package keycmd

import (
	"iter"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/glob"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// scanBatch is how many keys SCAN copies out of the slots before it matches them,
// which is too slow to do under a lock if the pattern is long.
const scanBatch = 256

func scan(c *command.Call) {
	cursor, ok := c.ScanCursor(1)
	if !ok {
		return
	}
	options, ok := c.ScanOptions(2, cursor, value.KindNone)
	if !ok {
		return
	}
	var (
		names   []byte
		ends    []int
		found   resp.Writer
		matches int
		pacer   pace.Pacer
	)
	collect := func(key []byte, kind value.Kind) {
		if options.Type == nil || command.Is(options.Type, kind.String()) {
			names = append(names, key...)
			ends = append(ends, len(names))
		}
	}
	for left := options.Count; left > 0; left -= scanBatch {
		names, ends = names[:0], ends[:0]
		cursor = c.Tx.Scan(cursor, min(left, scanBatch), collect)
		start := 0
		for _, end := range ends {
			if options.Matches(names[start:end]) {
				found.Bulk(names[start:end])
				matches++
			}
			start = end
		}
		if cursor == 0 {
			break
		}
		pacer.Steps(scanBatch)
	}
	command.ScanHeader(c.Out, cursor, matches)
	c.Out.Raw(found.Bytes())
}

func randomKey(c *command.Call) {
	if key, ok := c.Tx.RandomKey(); ok {
		c.Out.Bulk(key)
	} else {
		c.Out.Null()
	}
}

// freeze takes a view of all keys, or replies with why it cannot.
func freeze(c *command.Call) (*keyspace.View, bool) {
	view, err := c.Tx.Freeze(c.Context())
	if err != nil {
		c.Out.Error("ERR " + err.Error())
	}
	return view, err == nil
}

// visibleEntries yields the keys of a frozen database that clients could see at a time.
func visibleEntries(db *keyspace.FrozenDatabase, nowMillis int64) iter.Seq[*keyspace.Entry] {
	return func(yield func(*keyspace.Entry) bool) {
		for table, entry := range db.All() {
			expired := entry.ExpiresAt != keyspace.NoExpiry && entry.ExpiresAt < nowMillis
			if !table.Hidden && !expired && !yield(entry) {
				return
			}
		}
	}
}

func keys(c *command.Call) {
	if !c.CheckPattern(1) {
		return
	}
	view, ok := freeze(c)
	if !ok {
		return
	}
	selected := &keyspace.FrozenDatabase{}
	for i := range view.Databases {
		if view.Databases[i].Number == c.Tx.DB() {
			selected = &view.Databases[i]
		}
	}
	entries, pattern := visibleEntries(selected, c.Tx.NowMillis()), pace.Append(nil, c.Args[1])
	c.Out.Defer(func(w *resp.Writer) error { return writeMatches(w, entries, pattern) }, view.Close)
}

// writeMatches walks twice, to count and to write, so that the reply needs no
// buffer. A bit for each key spares matching it again.
func writeMatches(w *resp.Writer, entries iter.Seq[*keyspace.Entry], pattern []byte) error {
	var matched []uint64
	seen, matches := 0, 0
	for entry := range entries {
		if seen%64 == 0 {
			matched = append(matched, 0)
		}
		if glob.MatchesAll(pattern) || glob.Match(pattern, entry.Key) {
			matched[seen/64] |= 1 << (seen % 64)
			matches++
		}
		seen++
	}
	w.Array(matches)
	seen = 0
	for entry := range entries {
		if matches == 0 {
			break
		}
		if matched[seen/64]>>(seen%64)&1 != 0 {
			matches--
			w.Bulk(entry.Key)
			if err := w.Spill(); err != nil {
				return err
			}
		}
		seen++
	}
	return nil
}
