package simulator

import (
	"errors"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/holdings"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// persistence is how a node is set up to keep its data.
type persistence int

const (
	nothingSaved persistence = iota
	snapshots
	syncEverySecond
	syncAlways
)

func (p persistence) hasAOF() bool { return p >= syncEverySecond }

var errDiskFull = errors.New("the disk is full")

// disk is what outlives a node's process.
type disk struct {
	// written is what a crash leaves, and synced what a power cut leaves.
	written, synced changeLog
	// backups are earlier states of the files.
	backups []changeLog
	voucher voucher
	// complete lists the runs whose acknowledged writes really are all in the files.
	complete []topology.Boot
	// asideFiles hold data that the shard gave up.
	asideFiles []changeLog
	full, slow bool
	// swappedAt is when other files were last put in place of the node's own.
	swappedAt time.Duration
}

type voucher struct {
	runs    []topology.Boot
	history string
	offset  int64
}

// fileWriter is the state of a process's work on its files.
type fileWriter struct {
	writing, syncing bool
	// ledBeforeItsFiles is set from a promotion until the rewrite after a full sync has ended.
	ledBeforeItsFiles bool
	// enteredSetWith is how many changes it had when it was promoted from outside the set.
	enteredSetWith int
	// vouched is what the voucher was good for at the start.
	vouched []topology.Boot
}

func (n *node) loadFiles() {
	n.restartLog(n.disk.written)
	v, last := n.disk.voucher, n.changes.last()
	fork := slices.IndexFunc(n.changes, func(c change) bool { return c.history == last.history })
	if topology.Reaches(last.history, int64(len(n.changes)), v.history, v.offset) ||
		topology.Reaches(last.previous, int64(fork), v.history, v.offset) || n.bug == trustsOlderFiles {
		n.vouched = v.runs
	}
	if n.bug == trustsAnyFiles {
		n.vouched = []topology.Boot{n.boot - 1}
	}
	if files := &n.ledger.Files; n.persistence.hasAOF() {
		files.Written, files.MustSync = n.logEnd(), n.persistence == syncAlways
		n.syncFiles()
	}
}

func (n *node) diskDelay(usual time.Duration) time.Duration {
	if n.disk.slow {
		return n.upTo(1500 * ms)
	}
	return n.upTo(usual)
}

// writeFiles has the AOF follow the log. After a full sync that takes a rewrite.
func (n *node) writeFiles() {
	files := &n.ledger.Files
	if !n.persistence.hasAOF() || n.writing || files.Written >= n.logEnd() {
		return
	}
	n.writing = true
	origin, rewrites, delay := files.Origin, files.Written < files.Origin, n.upTo(ms)
	if rewrites || files.Failure != nil {
		delay = 10*ms + n.diskDelay(600*ms)
	}
	n.later(delay, func() {
		n.writing = false
		if n.disk.full {
			files.Failure = errDiskFull
		} else if origin == files.Origin {
			n.disk.written, files.Written, files.Failure = n.changes, n.logEnd(), nil
			if rewrites {
				n.markSynced(n.changes, n.logEnd())
			}
			n.syncFiles()
		}
		n.acknowledgeToPrimary()
		n.writeFiles()
	})
}

func (n *node) syncFiles() {
	files := &n.ledger.Files
	if n.syncing || files.Synced >= files.Written {
		return
	}
	n.syncing = true
	data, offset, delay := n.disk.written, files.Written, n.diskDelay(4*ms)
	if !files.MustSync {
		delay += time.Second
	}
	n.later(delay, func() {
		if n.syncing = false; offset > files.Synced {
			n.markSynced(data, offset)
		}
		n.acknowledgeToPrimary()
		n.syncFiles()
	})
}

func (n *node) markSynced(data changeLog, logOffset int64) {
	n.disk.synced, n.ledger.Files.Synced = data, logOffset
	if n.persistence == syncAlways {
		n.vouch(data)
	}
}

func (n *node) vouch(data changeLog) {
	n.disk.voucher = voucher{runs: append(slices.Clone(n.vouched), n.boot), history: data.last().history, offset: int64(len(data))}
	// Files without a history cannot be told from lost ones.
	if !slices.Contains(n.disk.complete, n.boot) && len(data) >= n.enteredSetWith && data.last().history != "" {
		n.disk.complete = append(n.disk.complete, n.boot)
	}
}

// enterSetWith notes that the shard now counts on what the node had in memory, whether or
// not its files have got that far.
func (n *node) enterSetWith(promotion topology.Promote) {
	changes := int(promotion.Data.Offset)
	if n.boot == promotion.Boot {
		n.enteredSetWith = changes
	}
	if len(n.disk.synced) < changes {
		n.disk.complete = slices.DeleteFunc(n.disk.complete, func(run topology.Boot) bool { return run == promotion.Boot })
	}
}

// held returns how many changes the node may acknowledge, or -1.
func (n *node) held() int64 {
	files := n.ledger.Files
	if n.bug == acknowledgesBeforeItsFiles && n.linked {
		files = holdings.Files{Written: holdings.Unlimited}
	}
	if held := files.Held(n.logEnd(), n.logEnd()); held != holdings.Nothing {
		return held - n.shift
	}
	return -1
}

func (n *node) diskFault() string {
	if err := n.ledger.Files.Failure; err != nil {
		return err.Error()
	}
	return ""
}

// saveAndBackUp is what happens to the files now and then.
func (w *world) saveAndBackUp() {
	n := w.anyNode()
	if n.running() && n.persistence == snapshots && !n.disk.full && !n.stopping {
		n.disk.written = n.changes[:n.applied]
		n.disk.synced = n.disk.written
	}
	n.disk.backups = append(n.disk.backups, n.disk.synced)
}
