package migration

import (
	"maps"
	"sync"
	"time"

	"github.com/sluice/sluice/internal/cluster"
	"github.com/sluice/sluice/internal/cluster/topology"
)

// maxReportedKeys bounds Progress.BigKeys.
const maxReportedKeys = 32

// Step is how far an attempt has come.
type Step string

// The steps, in order.
const (
	StepConnecting Step = "connecting"
	StepCopying    Step = "copying"
	StepCatchingUp Step = "catching-up"
	// StepHolding lasts from when requests are held until the target has everything.
	StepHolding    Step = "holding"
	StepCommitting Step = "committing"
	StepCleaningUp Step = "cleaning-up"
)

// Progress describes the latest attempt at a job. The target has it from the source.
type Progress struct {
	Step Step
	// Paused says that the source waits at Step because of PauseAt.
	Paused bool
	// Lack is why the target cannot take the slots yet, if it cannot.
	Lack string `json:",omitempty"`
	// StartedMs and HeardMs are when the attempt began and when the other side last
	// spoke, in Unix milliseconds.
	StartedMs, HeardMs int64
	// Bytes are those of the source's memory, and the zeros of the sparse strings
	// met so far. The totals follow writes until the last slot has been frozen.
	KeysDone, KeysTotal, BytesDone, BytesTotal int64
	// BigKeys are the largest of the BigKeysFound, largest first.
	BigKeys      []BigKey
	BigKeysFound int64
	// CopyOnWriteBytes is the most that the source was seen to use for views and
	// garbage, beyond what it did before.
	CopyOnWriteBytes int64
	// Throttled says that writers had to be slowed at some point.
	Throttled bool
	// Held is how long this node held requests for the slots.
	Held time.Duration
}

func (p *Progress) addBigKey(key BigKey) {
	p.BigKeys, p.BigKeysFound = keepLargest(p.BigKeys, key, maxReportedKeys), p.BigKeysFound+1
}

// record is a Progress that several goroutines share.
type record struct {
	mu       sync.Mutex
	progress Progress
}

func (r *record) update(change func(*Progress)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.progress)
}

func (r *record) read() Progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.progress
}

// Status is a job as this node sees it.
type Status struct {
	// Job counts as running until this node has done its part.
	topology.Job
	// Exports says that this node's shard is the source.
	Exports bool
	// Progress is zero unless this process ran an attempt.
	Progress
}

// Jobs lists the running and recent jobs of this node's shard, oldest first.
func (m *Mover) Jobs() []Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	view := m.opts.Agent.View()
	var jobs []Status
	for _, job := range view.Jobs {
		if job.Source.Shard != view.Shard.ID && job.Target.Shard != view.Shard.ID {
			continue
		}
		status := Status{Job: job, Exports: job.Source.Shard == view.Shard.ID}
		if r := m.records[job.ID]; r != nil {
			status.Progress = r.read()
		}
		for _, a := range m.attempts {
			if a.job.ID == job.ID && job.State != topology.JobRunning {
				status.State, status.Step = topology.JobRunning, StepCleaningUp
			}
		}
		jobs = append(jobs, status)
	}
	return jobs
}

func (m *Mover) forgetOldJobsLocked(view *cluster.View) {
	maps.DeleteFunc(m.records, func(id topology.JobID, _ *record) bool {
		_, known := view.Job(id)
		return !known
	})
}
