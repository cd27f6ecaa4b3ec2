package app

import (
	"cmp"
	"slices"
	"strings"
	"time"
	"unicode"
)

const (
	// minGap is the shortest time between two successes that counts as an outage with no failure in it.
	minGap = 100 * time.Millisecond
	// calmTime is how long successes must go on to end an outage. A worker that goes
	// round the shards succeeds between its failures.
	calmTime = time.Second
	// hungTime without a success, at the end, means that a request never came back.
	hungTime = 10 * time.Second

	// Names beyond maxLanes share the lane otherLanes.
	maxLanes   = 64
	otherLanes = "others"
	maxOutages = 1000
)

// report is a line about one request.
type report struct {
	ok           bool
	lane, detail string
}

func parseReport(line string) (r report, isReport bool) {
	word, detail := strings.TrimSpace(line), ""
	if end := strings.IndexFunc(word, unicode.IsSpace); end >= 0 {
		word, detail = word[:end], strings.TrimSpace(word[end:])
	}
	word, lane, _ := strings.Cut(word, ":")
	return report{word == "ok", strings.TrimSuffix(lane, ":"), detail}, word == "ok" || word == "fail"
}

// Lane is the requests that were reported under one name.
type Lane struct {
	Name                string
	Successes, Failures int
	First               time.Time // its first report
	Outages             []Outage  // in order; only the longest, if there are very many

	lastOK, okSince time.Time
	// pending has the failures since lastOK.
	pending Outage
}

// Outage runs from the last success before it to the first success after it.
type Outage struct {
	From, Until time.Time
	Failures    int
	Reason      string // what its first failure said
	Unended     bool   // the program had not recovered at its end
}

func (o Outage) length() time.Duration { return o.Until.Sub(o.From) }

func (l *Lane) note(r report, at time.Time) {
	if l.First.IsZero() {
		l.First, l.lastOK, l.okSince = at, at, at
	}
	if !r.ok {
		l.Failures++
		l.pending.Failures++
		l.pending.Reason = cmp.Or(l.pending.Reason, r.detail)
		return
	}
	l.Successes++
	if l.pending.Failures > 0 {
		l.okSince = at
	}
	l.closeGap(at)
}

func (l *Lane) closeGap(at time.Time) {
	gap := l.pending
	gap.From, gap.Until = l.lastOK, at
	l.lastOK, l.pending = at, Outage{}
	if gap.Failures == 0 && gap.length() < minGap {
		return
	}
	// A failure soon after another continues its outage, along with any pauses between the two.
	for i := len(l.Outages) - 1; i >= 0 && gap.Failures > 0 && gap.From.Sub(l.Outages[i].Until) < calmTime; i-- {
		if earlier := l.Outages[i]; earlier.Failures > 0 {
			gap.From, gap.Failures, gap.Reason = earlier.From, earlier.Failures+gap.Failures, earlier.Reason
			l.Outages = l.Outages[:i]
			break
		}
	}
	if len(l.Outages) == maxOutages {
		shortest := slices.Index(l.Outages, slices.MinFunc(l.Outages, func(a, b Outage) int { return cmp.Compare(a.length(), b.length()) }))
		l.Outages = slices.Delete(l.Outages, shortest, shortest+1)
	}
	l.Outages = append(l.Outages, gap)
}

func (l *Lane) isWellSince(from time.Time) bool {
	return l.pending.Failures == 0 && min(l.lastOK.Sub(from), l.lastOK.Sub(l.okSince)) >= calmTime
}

func (l *Lane) end(at time.Time) {
	if l.pending.Failures > 0 || at.Sub(l.lastOK) > hungTime {
		l.pending.Unended = true
		l.closeGap(at)
	}
}
