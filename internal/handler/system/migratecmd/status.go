package migratecmd

import (
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/slots"
	"github.com/sluice/sluice/slots/migration"
)

// fields is a map reply that counts its own pairs.
type fields []func(*resp.Writer)

func (f *fields) add(name string, write func(*resp.Writer)) {
	*f = append(*f, func(w *resp.Writer) { w.BulkString(name); write(w) })
}

func (f *fields) text(name, text string) { f.add(name, func(w *resp.Writer) { w.BulkString(text) }) }

func (f *fields) number(name string, n int64) { f.add(name, func(w *resp.Writer) { w.Int(n) }) }

func (f *fields) write(w *resp.Writer) {
	w.Map(len(*f))
	for _, pair := range *f {
		pair(w)
	}
}

// rangesText is "0-9 20-20", as both Valkey and Redis show slots.
func rangesText(set slots.Set) string {
	var ranges []string
	for _, r := range set.Ranges() {
		if text := r.String(); r.Len() > 1 {
			ranges = append(ranges, text)
		} else {
			ranges = append(ranges, text+"-"+text)
		}
	}
	return strings.Join(ranges, " ")
}

// stateOf names the step of a running job, if this node knows it.
func stateOf(job *migration.Status) string {
	if job.State == topology.JobRunning && job.Step != "" {
		return string(job.Step)
	}
	return string(job.State)
}

func (f *Family) getSlotMigrations(c *command.Call) {
	jobs := f.mover.Jobs()
	c.Out.Array(len(jobs))
	for _, job := range slices.Backward(jobs) {
		operation, message := "IMPORT", job.Reason
		if job.Exports {
			operation = "EXPORT"
		}
		if job.Lack != "" && job.State == topology.JobRunning {
			message = "waiting: " + job.Lack
		}
		if job.Paused && job.State == topology.JobRunning {
			message = "paused by DEBUG MIGRATION-PAUSE"
		}
		var reply fields
		reply.text("name", string(job.ID))
		reply.text("operation", operation)
		reply.text("slot_ranges", rangesText(job.Slots))
		reply.text("target_node", string(job.Target.Primary))
		reply.text("source_node", string(job.Source.Primary))
		reply.number("create_time", job.CreatedMs/1000)
		reply.number("last_update_time", job.UpdatedMs/1000)
		reply.number("last_ack_time", job.HeardMs/1000)
		reply.text("state", stateOf(&job))
		reply.text("message", message)
		reply.number("cow_size", job.CopyOnWriteBytes)
		reply.number("attempt", int64(job.Attempt))
		reply.number("max_bandwidth", job.MaxBandwidth)
		reply.progress(&job.Progress)
		reply.write(c.Out)
	}
}

// redisStates are Redis's words for the ends of a job.
var redisStates = map[topology.JobState]string{
	topology.JobSucceeded: "completed", topology.JobFailed: "failed", topology.JobCancelled: "canceled",
}

func (f *Family) migrationStatus(c *command.Call, chosen func(*migration.Status) bool) {
	jobs := slices.DeleteFunc(f.mover.Jobs(), func(job migration.Status) bool { return !chosen(&job) })
	c.Out.Array(len(jobs))
	for _, job := range slices.Backward(jobs) {
		operation, state, endMs := "import", stateOf(&job), int64(-1)
		if job.Exports {
			operation = "migrate"
		}
		if job.State != topology.JobRunning {
			state, endMs = redisStates[job.State], job.UpdatedMs
		}
		var reply fields
		reply.text("id", string(job.ID))
		reply.text("slots", rangesText(job.Slots))
		reply.text("source", string(job.Source.Primary))
		reply.text("dest", string(job.Target.Primary))
		reply.text("operation", operation)
		reply.text("state", state)
		reply.text("last_error", job.Reason)
		reply.number("retries", int64(job.Attempt-1))
		reply.number("create_time", job.CreatedMs)
		reply.number("start_time", max(job.StartedMs, job.CreatedMs))
		reply.number("end_time", endMs)
		reply.number("write_pause_ms", job.Held.Milliseconds())
		reply.progress(&job.Progress)
		reply.write(c.Out)
	}
}

// progress adds what Sluice reports beyond Valkey and Redis.
func (f *fields) progress(p *migration.Progress) {
	f.number("keys_done", p.KeysDone)
	f.number("keys_total", p.KeysTotal)
	f.number("bytes_done", p.BytesDone)
	f.number("bytes_total", p.BytesTotal)
	f.number("hold_usec", p.Held.Microseconds())
	f.add("throttled", func(w *resp.Writer) { w.Bool(p.Throttled) })
	f.bigKeys(p.BigKeys, p.BigKeysFound)
}

func (f *fields) bigKeys(largest []migration.BigKey, found int64) {
	f.number("big_keys_found", found)
	f.add("big_keys", func(w *resp.Writer) {
		w.Array(len(largest))
		for _, key := range largest {
			var reply fields
			reply.text("key", string(key.Name))
			reply.number("db", int64(key.DB))
			reply.number("slot", int64(key.Slot))
			reply.text("type", key.Type)
			reply.number("bytes", key.Bytes)
			reply.number("elements", key.Elements)
			reply.write(w)
		}
	})
}
