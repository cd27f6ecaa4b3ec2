package persistence

import (
	"time"

	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/replication"
)

// Report adds the fields of INFO persistence.
func (m *Manager) Report(f *info.Fields) {
	m.reportLoading(f)
	m.reportSaves(f)
	m.reportAppendOnly(f)
}

func (m *Manager) reportLoading(f *info.Fields) {
	p := &m.loading
	loading := !p.done.Load()
	f.Bool("loading", loading)
	f.Bool("async_loading", m.Replication.Status().Link == replication.LinkSyncing)
	if loading {
		read, total := p.read.Load(), p.total.Load()
		share := float64(read) / float64(max(total, 1))
		f.Int("loading_start_time", p.started.Unix())
		f.Int("loading_total_bytes", total)
		f.Int("loading_loaded_bytes", read)
		f.Float("loading_loaded_perc", 100*share)
		f.Int("loading_eta_seconds", int64(time.Since(p.started).Seconds()*float64(total-read)/float64(max(read, 1))))
	}
	f.Int("rdb_last_load_keys_expired", p.expired.Load())
	f.Int("rdb_last_load_keys_loaded", p.keys.Load())
}

func (m *Manager) reportSaves(f *info.Fields) {
	state := &m.saves
	state.mu.Lock()
	defer state.mu.Unlock()
	var started time.Time
	var written, total int64
	if s := state.running; s != nil {
		written, total = s.keysWritten.Load(), s.total.Load()
		if s.inBackground {
			started = s.started
		}
	}
	f.Int("current_save_keys_processed", written)
	f.Int("current_save_keys_total", total)
	f.Int("rdb_changes_since_last_save", m.Keys.Counts().Changes-state.savedChanges)
	f.Bool("rdb_bgsave_in_progress", !started.IsZero())
	f.Int("rdb_last_save_time", state.last.Unix())
	f.Text("rdb_last_bgsave_status", verdict(state.failure.Load() == nil))
	f.Int("rdb_last_bgsave_time_sec", seconds(state.lastTook))
	f.SecondsSince("rdb_current_bgsave_time_sec", started)
	f.Int("rdb_saves", state.count)
	f.Int("rdb_last_cow_size", 0) // nothing forks
}

func (m *Manager) reportAppendOnly(f *info.Fields) {
	appender, status := m.appender.Load(), *m.lastAppender.Load()
	if appender != nil {
		status = appender.Status()
	}
	enabled := m.Config.Get().AppendOnly
	f.Bool("aof_enabled", enabled)
	f.Bool("aof_rewrite_in_progress", !status.RewriteStarted.IsZero() || appender != nil && !enabled)
	f.Bool("aof_first_base_pending", enabled && appender != nil && status.AwaitsFirstBase)
	f.Bool("aof_rewrite_scheduled", false) // a rewrite never has to wait for a snapshot
	f.Int("aof_last_rewrite_time_sec", seconds(status.LastRewrite))
	f.SecondsSince("aof_current_rewrite_time_sec", status.RewriteStarted)
	f.Text("aof_last_bgrewrite_status", verdict(status.ConsecutiveFailures == 0))
	f.Int("aof_rewrites", status.Rewrites)
	f.Int("aof_last_cow_size", 0)
	f.Int("aof_rewrites_consecutive_failures", status.ConsecutiveFailures)
	f.Text("aof_last_write_status", verdict(appender == nil || appender.Err() == nil))
	if appender != nil {
		f.Int("aof_current_size", status.Bytes)
		f.Int("aof_base_size", status.BaseBytes)
		f.Int("aof_buffer_length", status.PendingBytes)
		f.Int("aof_pending_bio_fsync", int64(m.Workers.Fsync.Pending()))
	}
}

func verdict(ok bool) string {
	if ok {
		return "ok"
	}
	return "err"
}

// seconds gives -1 for a negative duration, which stands for none.
func seconds(d time.Duration) int64 {
	if d < 0 {
		return -1
	}
	return int64(d / time.Second)
}
