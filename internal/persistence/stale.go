package persistence

import (
	"os"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/persistence/aof"
	"github.com/sluice/sluice/internal/persistence/snapshot"
	"github.com/sluice/sluice/replication"
)

// warnOfNewerSnapshot reports a snapshot that may have writes which the replayed
// files lack, as after a run with appendonly off. It only advises, so a file that
// cannot be examined is no error.
func (m *Manager) warnOfNewerSnapshot(replayed aof.Replayed) {
	path := m.snapshotPath()
	saved, err := os.Stat(path)
	if err != nil {
		return
	}
	appended, err := os.Stat(replayed.Files[len(replayed.Files)-1])
	if err != nil || !saved.ModTime().After(appended.ModTime()) || m.snapshotIsWithin(replayed.Position) {
		return
	}
	m.Logger.Warn("the snapshot is newer than the append-only file, and is ignored: to load it instead, "+
		"move it to safety now, and start from it with no append-only file",
		"snapshot", path, "saved", saved.ModTime(), "appended", appended.ModTime())
}

// snapshotIsWithin reports whether the snapshot is of the history that leads to end.
func (m *Manager) snapshotIsWithin(end replication.Position) bool {
	file, err := disk.Read(m.FS, m.snapshotPath())
	if err != nil {
		return false
	}
	defer file.Close()
	at, err := snapshot.ReadPosition(file)
	return err == nil && at.ID != "" && at.ID == end.ID && at.Offset <= end.Offset
}
