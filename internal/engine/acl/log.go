package acl

import (
	"slices"
	"sync"
	"time"
)

const (
	// A refusal like one of the latest groupDepth, and within groupWindow of it, only raises its count.
	groupDepth  = 10
	groupWindow = time.Minute
	// maxLoggedBytes bounds a name that a client chose.
	maxLoggedBytes = 256
)

// Refusal is what was refused, and to whom.
type Refusal struct {
	Reason   Reason
	Context  string // toplevel, multi, lua or http
	Object   string // the command, key or channel
	Username string
}

// LogEntry is one or more equal refusals.
type LogEntry struct {
	Refusal
	ID, Count        int64
	ClientInfo       string
	Created, Updated time.Time
}

// Log is ACL LOG. The zero value is ready, and safe for concurrent use.
type Log struct {
	mu      sync.Mutex
	entries []LogEntry // oldest first
	nextID  int64
	totals  [DeniedChannel + 1]int64
}

// Add records a refusal and keeps the latest maxEntries.
func (l *Log) Add(refusal Refusal, clientInfo string, now time.Time, maxEntries int) {
	refusal.Object, refusal.Username = clip(refusal.Object), clip(refusal.Username)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.totals[refusal.Reason]++
	entry := LogEntry{Refusal: refusal, ID: l.nextID, Created: now}
	recent := max(0, len(l.entries)-groupDepth)
	if i := slices.IndexFunc(l.entries[recent:], func(e LogEntry) bool {
		return e.Refusal == refusal && now.Sub(e.Updated) <= groupWindow
	}); i >= 0 {
		entry = l.entries[recent+i]
		l.entries = slices.Delete(l.entries, recent+i, recent+i+1)
	} else {
		l.nextID++
	}
	entry.Count, entry.ClientInfo, entry.Updated = entry.Count+1, clientInfo, now
	l.entries = append(l.entries, entry)
	l.entries = l.entries[max(0, len(l.entries)-maxEntries):]
}

func clip(text string) string {
	if len(text) > maxLoggedBytes {
		return text[:maxLoggedBytes] + "..."
	}
	return text
}

// Latest returns up to count entries, newest first.
func (l *Log) Latest(count int) []LogEntry {
	l.mu.Lock()
	defer l.mu.Unlock()
	latest := slices.Clone(l.entries[max(0, len(l.entries)-count):])
	slices.Reverse(latest)
	return latest
}

// Clear drops the entries and keeps the totals.
func (l *Log) Clear() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
}

// Total returns how many refusals there have been for one reason.
func (l *Log) Total(reason Reason) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.totals[reason]
}
