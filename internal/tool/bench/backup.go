package bench

import (
	"cmp"
	"path/filepath"

	"github.com/sluice/sluice/internal/tool/backup"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/source"
)

var (
	backupTime  = timeRow("backup-time", "snapshot", "Time: sluice backup of those keys, against Redis's BGSAVE", 2)
	restoreTime = timeRow("restore-time", "snapshot", "Time: sluice restore of them, against Redis's start", 2)
)

// backUpAndRestore measures the tools on Sluice. Any other server gets its own times to save and load.
func (t *trial) backUpAndRestore(s *target, keys int, sample func(*target) error, saving, loading float64) error {
	if t.subject.program.IsSluice && t.wants(backupTime, restoreTime) {
		dir := filepath.Join(t.dir, "backup")
		if err := timed(&saving, func() error { return t.backUp(s, dir) })(); err != nil {
			return err
		}
		empty, err := t.start()
		if err != nil {
			return err
		}
		defer empty.process.Kill()
		if err := timed(&loading, func() error { return t.restore(empty, dir) })(); err != nil {
			return err
		}
		if err := cmp.Or(empty.expect(keys, "DBSIZE"), sample(empty)); err != nil {
			return err
		}
	}
	t.record(backupTime, saving)
	t.record(restoreTime, loading)
	return nil
}

func (t *trial) backUp(s *target, dir string) error {
	from, err := source.Open(t.ctx, s.addr, client.Access{})
	if err != nil {
		return err
	}
	defer from.Close()
	_, err = backup.Take(t.ctx, from, dir, nil, func(error) {})
	return err
}

func (t *trial) restore(s *target, dir string) error {
	to, err := importer.Connect(t.ctx, s.addr, client.Access{})
	if err != nil {
		return err
	}
	defer to.Close()
	_, err = backup.Restore(t.ctx, dir, to, backup.RestoreOptions{DB: importer.AllDatabases})
	return err
}
