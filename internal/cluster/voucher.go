package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/cluster/topology"
)

const (
	voucherFileName    = "voucher.json"
	voucherFileVersion = 1
	// voucherBytes is one sector, so that overwriting the file in place cannot tear it.
	voucherBytes = 512
	// maxVouchedRuns fit in that. They let a node restart a few times before it is back in sync.
	maxVouchedRuns = 12
	// voucherSyncDelay is how far the position in the file may lag, within one history, after a power cut.
	voucherSyncDelay = time.Second
)

// voucherFile says that data files which reach a position hold every write that some runs
// of the node acknowledged. It is kept apart from them, so that older files do not bring
// an older voucher along.
type voucherFile struct {
	Version int
	Runs    []topology.Boot
	History string
	Offset  int64
}

func (f voucherFile) encode() []byte {
	text, _ := json.Marshal(f) //nolint:errchkjson // numbers and a string cannot fail
	return fmt.Appendf(nil, "%-*s\n", voucherBytes-1, text)
}

// Voucher keeps the file with which a later run proves that its copy is complete.
type Voucher struct {
	agent *Agent
	// earlier lists the runs that the file vouched for at the start, if the data bore it out.
	earlier []topology.Boot

	mu     sync.Mutex // guards the rest, and is held across writes
	opened bool
	// pending is a position that was vouched for before the file could be written.
	pending *voucherFile
	file    *os.File // open while the file lists run and history
	run     topology.Boot
	history string
	sync    *time.Timer // set while a sync is due
	warned  bool
}

// Voucher returns the node's voucher.
func (a *Agent) Voucher() *Voucher { return &a.voucher }

func (v *Voucher) path() string { return filepath.Join(v.agent.store.dir, voucherFileName) }

// open reads what the last run left, and holds it against the data that was loaded.
// A file that cannot be read costs only the proof.
func (v *Voucher) open() {
	v.mu.Lock()
	defer v.mu.Unlock()
	var found voucherFile
	text, err := os.ReadFile(v.path())
	if err == nil {
		err = json.Unmarshal(text, &found)
	}
	loaded, log := v.agent.opts.Replication.Status().Position, v.agent.opts.Log
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil || found.Version != voucherFileVersion:
		log.Warn("the voucher for this node's data cannot be read, so the data counts as unproved", "file", v.path(), "version", found.Version, "error", err)
	case topology.Reaches(loaded.ID, loaded.Offset, found.History, found.Offset),
		topology.Reaches(loaded.PreviousID, loaded.ForkOffset, found.History, found.Offset): // the id before may name no epoch
		v.earlier = found.Runs
	case found.History != "":
		log.Warn("the data that was loaded is older than what this node last had on disk",
			"loaded_replid", loaded.ID, "loaded_offset", loaded.Offset, "last_replid", found.History, "last_offset", found.Offset)
	}
	if v.opened = true; v.pending != nil {
		v.vouchLocked(v.pending.History, v.pending.Offset)
	}
}

// Vouch records that the data files hold every write that this run has acknowledged, and
// will go on to, and that they reach a replication offset. A failure costs only the proof.
func (v *Voucher) Vouch(history string, offset int64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.opened {
		v.vouchLocked(history, offset)
	} else {
		v.pending = &voucherFile{History: history, Offset: offset}
	}
}

func (v *Voucher) vouchLocked(history string, offset int64) {
	run := v.agent.View().identity.Boot
	runs := append(slices.Clone(v.earlier[max(0, len(v.earlier)-maxVouchedRuns+1):]), run)
	text := voucherFile{Version: voucherFileVersion, Runs: runs, History: history, Offset: offset}.encode()
	var err error
	// Files that go on from other data never reach the position on disk, so that must not lag.
	if v.file == nil || v.run != run || v.history != history {
		err = v.createLocked(run, history, text)
	} else if _, err = v.file.WriteAt(text, 0); v.sync == nil {
		file := v.file
		v.sync = time.AfterFunc(voucherSyncDelay, func() { v.syncNow(file) })
	}
	if err != nil && !v.warned {
		v.agent.opts.Log.Warn("the voucher for this node's data cannot be written", "error", err)
	}
	v.warned = err != nil
}

func (v *Voucher) createLocked(run topology.Boot, history string, text []byte) (err error) {
	v.closeLocked()
	_, err = disk.Replace(disk.OS{}, v.path(), func(w io.Writer) error {
		_, err := w.Write(text)
		return err
	})
	if err == nil {
		v.file, err = os.OpenFile(v.path(), os.O_WRONLY, 0)
		v.run, v.history = run, history
	}
	return err
}

func (v *Voucher) syncNow(file *os.File) {
	v.mu.Lock()
	v.sync = nil
	v.mu.Unlock()
	_ = file.Sync() // an older position is still true
}

// Retract removes the voucher. Call it before a write is acknowledged that the files may lose.
func (v *Voucher) Retract() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.pending = nil; !v.opened {
		return nil // nothing vouches for this run yet
	}
	v.closeLocked()
	if err := os.Remove(v.path()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the voucher for this node's data cannot be removed: %w", err)
	}
	return disk.OS{}.SyncDir(v.agent.store.dir)
}

// Close syncs the file. Nothing may vouch afterwards.
func (v *Voucher) Close() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.opened = false
	if v.file != nil {
		_ = v.file.Sync() // an older position is still true
	}
	v.closeLocked()
	return nil
}

func (v *Voucher) closeLocked() {
	if v.sync != nil {
		v.sync.Stop()
	}
	if v.file != nil {
		v.file.Close()
	}
	v.file, v.sync = nil, nil
}
