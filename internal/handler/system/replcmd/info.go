package replcmd

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/replication"
)

// Report adds a node's replication fields to INFO.
func Report(registry *info.Registry, node *replication.Node, live *config.Live) {
	registry.Add(info.Replication, func(f *info.Fields) {
		status, c := node.Status(), live.Get()
		if status.Primary {
			f.Text("role", "master")
		} else {
			f.Text("role", "slave")
			reportPrimary(f, &status, c)
		}
		reportReplicas(f, &status, c)
		reportLog(f, &status, c)
	})
	registry.Add(info.Stats, func(f *info.Fields) {
		stats := node.Status().Stats
		f.Int("total_net_repl_input_bytes", stats.BytesIn)
		f.Int("total_net_repl_output_bytes", stats.BytesOut)
		f.Int("sync_full", stats.FullSyncs)
		f.Int("sync_partial_ok", stats.PartialSyncs)
		f.Int("sync_partial_err", stats.RefusedPartialSyncs)
		f.Int("unexpected_error_replies", stats.ApplyErrors)
	})
	registry.Add(info.Memory, func(f *info.Fields) {
		// Replicas read the one log, which is the backlog too.
		logBytes := node.Status().Stats.MemoryBytes
		f.Int("mem_replication_backlog", logBytes)
		f.Int("mem_total_replication_buffers", logBytes)
		f.Int("mem_clients_slaves", 0)
	})
	registry.OnReset(node.ResetStats)
}

func reportPrimary(f *info.Fields, s *replication.Status, c *config.Config) {
	host, port := splitAddr(s.Source.Addr)
	f.Text("master_host", host)
	f.Int("master_port", port)
	up := s.Link == replication.LinkUp
	if up {
		f.Text("master_link_status", "up")
		f.SecondsSince("master_last_io_seconds_ago", s.LastHeard)
	} else {
		f.Text("master_link_status", "down")
		f.Int("master_last_io_seconds_ago", -1)
	}
	f.Bool("master_sync_in_progress", s.Link == replication.LinkSyncing)
	f.Int("slave_read_repl_offset", s.Received)
	f.Int("slave_repl_offset", s.Position.Offset)
	if s.Link == replication.LinkSyncing {
		total, percent := max(s.SyncTotalBytes, 0), 0.0
		if total > 0 {
			percent = 100 * float64(s.SyncReadBytes) / float64(total)
		}
		f.Int("master_sync_total_bytes", total)
		f.Int("master_sync_read_bytes", s.SyncReadBytes)
		f.Int("master_sync_left_bytes", total-s.SyncReadBytes)
		f.Float("master_sync_perc", percent)
		f.SecondsSince("master_sync_last_io_seconds_ago", s.LastHeard)
	}
	if !up {
		f.SecondsSince("master_link_down_since_seconds", s.LinkChanged)
	}
	if !up && s.LinkError != nil {
		f.Text("master_link_error", s.LinkError.Error())
	}
	f.Int("slave_priority", int64(c.ReplicaPriority))
	f.Bool("slave_read_only", c.ReplicaReadOnly)
	f.Bool("replica_announced", c.ReplicaAnnounced)
}

func reportReplicas(f *info.Fields, s *replication.Status, c *config.Config) {
	f.Int("connected_slaves", int64(len(s.Replicas)))
	if c.MinReplicasToWrite > 0 && c.MinReplicasMaxLag > 0 {
		f.Int("min_slaves_good_slaves", int64(s.GoodReplicas))
	}
	for i, r := range s.Replicas {
		var lag time.Duration
		if r.State == replication.ReplicaOnline {
			lag = r.Silence
		}
		f.Textf(fmt.Sprint("slave", i), "ip=%s,port=%d,state=%s,offset=%d,lag=%d", r.IP, r.Port, r.State, max(r.Applied, 0), int64(lag/time.Second))
	}
	f.Text("master_failover_state", string(s.Failover))
}

func reportLog(f *info.Fields, s *replication.Status, c *config.Config) {
	at, active := s.Position, s.Position.ID != ""
	secondOffset, first, length := int64(-1), int64(0), int64(0)
	if at.PreviousID != "" {
		secondOffset = at.ForkOffset + 1
	}
	if active {
		first, length = s.Stats.BacklogStart+1, max(at.Offset-s.Stats.BacklogStart, 0)
	}
	f.Text("master_replid", s.Stats.ID)
	f.Text("master_replid2", cmp.Or(at.PreviousID, strings.Repeat("0", len(s.Stats.ID))))
	f.Int("master_repl_offset", at.Offset)
	f.Int("second_repl_offset", secondOffset)
	f.Bool("repl_backlog_active", active)
	f.Int("repl_backlog_size", c.ReplBacklogSize)
	f.Int("repl_backlog_first_byte_offset", first)
	f.Int("repl_backlog_histlen", length)
	f.Int("repl_spilled_bytes", s.Stats.SpilledBytes)
	f.Int("repl_writer_holds", s.Stats.WriterHolds)
	f.Int("repl_held_replies", int64(s.Stats.HeldReplies))
}
