package replication

import (
	"sort"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// chunkBytes is the unit in which the log is allocated, spilled and trimmed.
	chunkBytes = 64 << 10
	// spareChunks are kept for reuse, so that a steady stream makes no garbage.
	spareChunks = 32
	// announceDelay is the longest that readers sleep over changes which no
	// reply waits for, such as expiries.
	announceDelay = time.Millisecond
	// noDB makes the next change start with a SELECT.
	noDB = -1
)

// chunk is a piece of the log, in memory or in a spill file.
type chunk struct {
	start, end int64
	data       []byte // nil once spilled; bytes below its length never change
	adopted    bool   // data came from a caller, and is not for reuse
	weight     int64  // what it adds to Log.resident
	// weightBefore is that of all the chunks that the log ever had before it.
	weightBefore int64
	file         *spillFile
	fileOffset   int64
}

// lastChangeEnd returns an offset that no change which begins in the chunk goes beyond. A
// replica acknowledges part of a change too, but resumes from the start of it.
func (c *chunk) lastChangeEnd() int64 {
	if c.adopted {
		return c.end
	}
	return c.end + chunkBytes // a bigger change is adopted
}

// Log is the change log: the one source for replicas, the AOF and migration. It
// keeps a backlog for partial resyncs, whatever an open Reader has not read, and
// whatever a required replica has not acknowledged.
// No reader is dropped for being behind. What does not fit in memory goes to
// disk, and if that falls behind too, the Gate holds the replies of writers.
type Log struct {
	enabled atomic.Bool
	end     atomic.Int64 // changed under mu
	// unannounced is set while a reader sleeps over new bytes. Waking it at each
	// append would send a pipeline in as many packets as it has commands.
	unannounced atomic.Bool
	gate        *Gate
	spillWanted chan struct{}
	roomMade    signal
	// appliedMoved is notified when a replica's data has got further, or has been replaced.
	appliedMoved signal

	// mu guards the rest. It is taken under slot locks and before Gate.mu, and
	// is never held across I/O.
	mu          sync.Mutex
	history     history
	idPrefix    string // of the histories that this node starts; the log stays on while it is set
	limits      logLimits
	chunks      []*chunk // contiguous, oldest first
	spilled     int      // so many leading chunks are on disk
	resident    int64    // the weight of the others
	onDisk      int64
	totalWeight int64 // of all the chunks that there ever were
	spare       [][]byte
	unusedDisk  []*spillFile // for the spiller to close
	spilling    bool         // the spiller is reading a chunk, so none may be reused
	crowded     bool         // writers are being held
	holds       int64        // how often that began
	readers     []*Reader
	sleepers    int
	announcer   *time.Timer
	timerSet    bool
}

type logLimits struct {
	backlogBytes int64
	bufferBytes  int64
	spillBytes   int64
}

func newLog() *Log {
	l := &Log{spillWanted: make(chan struct{}, 1)}
	l.gate = newGate(l)
	l.announcer = time.AfterFunc(time.Hour, l.announceLate)
	l.announcer.Stop()
	l.restartLocked(Position{})
	return l
}

// Enabled reports whether changes must be appended. It flips only at a cut, or
// while the node takes no writes.
func (l *Log) Enabled() bool { return l.enabled.Load() }

// End returns the log offset after the latest change.
func (l *Log) End() int64 { return l.end.Load() }

// Settled returns the log offset up to which replies need not wait.
func (l *Log) Settled() int64 {
	if settled := l.gate.settled.Load(); settled != unlimited {
		return settled
	}
	return l.End()
}

// AwaitDelivery waits until replies need not wait for a log offset, and the log's memory
// is far from full. It reports whether that came within the limit. A writer of many
// changes calls it between them, so that other writers do not queue behind those.
func (l *Log) AwaitDelivery(offset int64, limit time.Duration) bool {
	l.announce()
	timer := time.NewTimer(limit)
	defer timer.Stop()
	for {
		moved := l.gate.settledMoved.next()
		l.mu.Lock()
		hasRoom := !l.wantsSpillLocked()
		l.mu.Unlock()
		if hasRoom && l.Settled() >= offset {
			return true
		}
		select {
		case <-moved:
		case <-timer.C:
			return false
		}
	}
}

// Append copies whole RESP commands that start in firstDB and leave lastDB
// selected, and returns the log offset of their end. It never blocks.
func (l *Log) Append(firstDB, lastDB int, effects []byte) int64 {
	return l.appendOwn(firstDB, lastDB, effects, false)
}

// Adopt is Append without the copy: the caller must not change effects again.
func (l *Log) Adopt(firstDB, lastDB int, effects []byte) int64 {
	return l.appendOwn(firstDB, lastDB, effects, true)
}

func (l *Log) appendOwn(firstDB, lastDB int, effects []byte, adopt bool) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.history.owned {
		// The stream is another node's. This change has no place in it, and its
		// offset is one that no replica has acknowledged.
		l.history.strayed = true
		return l.End() + 1
	}
	if firstDB != l.history.db {
		var scratch [48]byte
		l.copyLocked(resp.AppendCommandStrings(scratch[:0], "SELECT", strconv.Itoa(firstDB)))
	}
	l.history.db = lastDB
	if len(effects) >= announcedBytes && l.idPrefix != "" {
		l.copyLocked(sizeAnnouncement(len(effects)))
	}
	return l.addLocked(effects, adopt)
}

// appendControl adds a command that changes no data, if the stream is ours.
func (l *Log) appendControl(args ...string) {
	l.mu.Lock()
	if l.history.owned && l.Enabled() {
		l.addLocked(resp.AppendCommandStrings(nil, args...), false)
	}
	l.mu.Unlock()
	l.announce()
}

// addLocked stores a change of this node's, of which sleeping readers hear shortly.
func (l *Log) addLocked(p []byte, adopt bool) int64 {
	l.storeLocked(p, adopt)
	if l.sleepers > 0 && !l.unannounced.Load() {
		l.unannounced.Store(true)
		if !l.timerSet {
			l.timerSet = true
			l.announcer.Reset(announceDelay)
		}
	}
	return l.End()
}

func (l *Log) storeLocked(p []byte, adopt bool) {
	if !adopt || len(p) < chunkBytes {
		l.copyLocked(p)
		return
	}
	// One huge value must not fill the buffer by itself, or every other
	// writer would wait for it to be sent.
	weight := min(int64(len(p)), max(l.limits.bufferBytes/8, chunkBytes))
	start := l.End()
	l.end.Store(start + int64(len(p)))
	l.pushLocked(&chunk{start: start, end: l.End(), data: p[:len(p):len(p)], adopted: true, weight: weight})
}

func (l *Log) copyLocked(p []byte) {
	for len(p) > 0 {
		tail := l.writableTailLocked()
		n := min(len(p), cap(tail.data)-len(tail.data))
		tail.data, p = append(tail.data, p[:n]...), p[n:]
		tail.end += int64(n)
		l.end.Store(tail.end)
	}
}

func (l *Log) writableTailLocked() *chunk {
	if n := len(l.chunks); n > 0 && len(l.chunks[n-1].data) < cap(l.chunks[n-1].data) {
		return l.chunks[n-1]
	}
	tail := &chunk{start: l.End(), end: l.End(), weight: chunkBytes}
	if n := len(l.spare); n > 0 {
		tail.data, l.spare = l.spare[n-1], l.spare[:n-1]
	} else {
		tail.data = make([]byte, 0, chunkBytes)
	}
	l.pushLocked(tail)
	return tail
}

func (l *Log) pushLocked(c *chunk) {
	l.chunks = append(l.chunks, c)
	c.weightBefore = l.totalWeight
	l.totalWeight += c.weight
	l.resident += c.weight
	l.trimLocked()
	if l.wantsSpillLocked() {
		tick.Nudge(l.spillWanted)
	}
}

func (l *Log) trim() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.trimLocked()
}

// trimLocked lets go of what no reader, no required replica and no backlog needs.
func (l *Log) trimLocked() {
	needed, leastHeld := l.dataEndLocked(), l.gate.leastHeld.Load()
	for _, r := range l.readers {
		needed = min(needed, r.pinned)
	}
	backlogStart := l.End() - l.limits.backlogBytes
	for len(l.chunks) > 0 {
		head := l.chunks[0]
		oversize := head.adopted && head.end-head.start > l.limits.backlogBytes
		if head.end > needed || head.lastChangeEnd() > leastHeld || (head.end > backlogStart && !oversize) {
			break
		}
		if head.data != nil && !head.adopted && !l.spilling && len(l.spare) < spareChunks {
			l.spare = append(l.spare, head.data[:0])
		}
		l.dropHeadLocked()
		l.history.forks = l.history.forks.since(head.end)
	}
	l.checkRoomLocked()
}

func (l *Log) dropHeadLocked() {
	head := l.chunks[0]
	l.chunks[0] = nil
	l.chunks = l.chunks[1:]
	if head.file == nil {
		l.resident -= head.weight
		return
	}
	l.spilled--
	l.onDisk -= head.end - head.start
	l.unrefLocked(head.file)
}

// chunkAtLocked returns the chunk with the byte at a log offset, which must be in the log.
func (l *Log) chunkAtLocked(offset int64) *chunk {
	if last := l.chunks[len(l.chunks)-1]; last.start <= offset {
		return last
	}
	return l.chunks[sort.Search(len(l.chunks), func(i int) bool { return l.chunks[i].end > offset })]
}

// startLocked returns the oldest log offset that can still be read.
func (l *Log) startLocked() int64 {
	if len(l.chunks) == 0 {
		return l.End()
	}
	return l.chunks[0].start
}

func (l *Log) setLimits(limits logLimits) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.limits = limits
	l.trimLocked()
	tick.Nudge(l.spillWanted)
}

// announce wakes the readers that sleep over new bytes.
func (l *Log) announce() {
	if l.unannounced.Load() {
		l.wakeReaders()
	}
}

func (l *Log) announceLate() {
	l.mu.Lock()
	l.timerSet = false
	l.mu.Unlock()
	l.announce()
}

func (l *Log) wakeReaders() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.wakeReadersLocked()
}

func (l *Log) wakeReadersLocked() {
	if l.unannounced.Load() {
		l.unannounced.Store(false)
	}
	for _, r := range l.readers {
		if r.asleep && (r.err != nil || r.pinned < r.limitLocked()) {
			r.setAsleepLocked(false)
			tick.Nudge(r.wake)
		}
	}
}
