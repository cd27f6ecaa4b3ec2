package topology

import (
	"slices"

	"github.com/sluice/sluice/slots"
)

// Jobs are part of every copy of the state, which bounds both kinds.
const (
	maxRunningJobs = 256
	maxEndedJobs   = 64
)

// JobID names a migration. Whoever starts one picks it.
type JobID string

// JobState says whether a migration runs, or how it ended.
type JobState string

// The states of a migration.
const (
	JobRunning   JobState = "running"
	JobSucceeded JobState = "success"
	JobFailed    JobState = "failed"
	JobCancelled JobState = "cancelled"
)

// Side is a shard that takes part in a migration, as it was when the present
// attempt began.
type Side struct {
	Shard   ShardID
	Primary NodeID
	Epoch   uint64
}

// Job is a move of slots from one shard to another.
type Job struct {
	ID             JobID
	Slots          slots.Set
	Source, Target Side
	// Attempt counts from 1. Data staged by one attempt is of no use to the next.
	Attempt int
	State   JobState
	// Accepted is set once the target has found that it has no real keys in the slots.
	Accepted bool `json:",omitempty"`
	// Reason says why the job ended without success, or last started again.
	Reason string `json:",omitempty"`
	// MaxBandwidth is in bytes a second, or 0 for no limit of the job's own. It needs level 2.
	MaxBandwidth int64 `json:",omitempty"`
	// Times are in Unix milliseconds, by the clock of whoever proposed.
	CreatedMs, UpdatedMs int64
}

// Job returns the migration with the given id.
func (s *State) Job(id JobID) (Job, bool) {
	if i := s.jobIndex(id); i >= 0 {
		return s.Jobs[i], true
	}
	return Job{}, false
}

// Outdated reports whether either shard has a new epoch since the job's present
// attempt began. Such an attempt can never commit.
func (s *State) Outdated(job Job) bool {
	return s.side(job.Source.Shard) != job.Source || s.side(job.Target.Shard) != job.Target
}

func (s *State) jobIndex(id JobID) int {
	return slices.IndexFunc(s.Jobs, func(job Job) bool { return job.ID == id })
}

func (s *State) side(id ShardID) Side {
	shard := s.Shards[id]
	return Side{Shard: id, Primary: shard.Primary, Epoch: shard.Epoch}
}

func (s *State) checkNoJobMoves(set slots.Set) error {
	for _, job := range s.Jobs {
		if job.State != JobRunning {
			continue
		}
		if shared := job.Slots.Intersect(set); !shared.IsEmpty() {
			return refuse("slots %s are being moved by migration %s", shared, job.ID)
		}
	}
	return nil
}

// StartJob records a migration between two primaries.
type StartJob struct {
	ID             JobID
	Slots          slots.Set
	Source, Target NodeID
	NowMs          int64
	MaxBandwidth   int64 `json:",omitempty"`
}

func (e StartJob) apply(s *State) error {
	if s.jobIndex(e.ID) >= 0 {
		return errNoChange
	}
	if !s.IsPrimary(e.Source) {
		return refuse("the source %s is not a master", e.Source)
	}
	source := s.Nodes[e.Source].Shard
	target, err := s.shardLedBy(e.Target)
	switch {
	case err != nil:
		return err
	case source == target.ID:
		return refuse("the source and the target are the same node")
	case e.Slots.IsEmpty():
		return refuse("no slots to move")
	case len(s.Jobs)-s.endedJobs() >= maxRunningJobs:
		return refuse("%d migrations are running already", maxRunningJobs)
	}
	if foreign := e.Slots.Minus(s.Owners.Of(source)); !foreign.IsEmpty() {
		return refuse("node %s does not own slots %s", e.Source, foreign)
	}
	if err := s.checkNoJobMoves(e.Slots); err != nil {
		return err
	}
	for slot := range e.Slots.All() {
		if s.Migrating[slot] != "" || s.Importing[slot].Target != "" {
			return refuse("slot %d is being moved with CLUSTER SETSLOT", slot)
		}
	}
	s.Jobs = append(s.Jobs, Job{
		ID: e.ID, Slots: e.Slots, Source: s.side(source), Target: s.side(target.ID),
		Attempt: 1, State: JobRunning, CreatedMs: e.NowMs, UpdatedMs: e.NowMs, MaxBandwidth: e.MaxBandwidth,
	})
	return nil
}

// StartJobs records several migrations, or none if any is refused.
type StartJobs struct{ Jobs []StartJob }

func (e StartJobs) apply(s *State) error {
	for _, job := range e.Jobs {
		if err := job.apply(s); err != nil {
			return err
		}
	}
	return nil
}

// AcceptJob makes whatever the target has in the job's slots count as copies.
type AcceptJob struct {
	ID      JobID
	Attempt int
}

func (e AcceptJob) apply(s *State) error {
	job, err := s.runningAttempt(e.ID, e.Attempt)
	switch {
	case err != nil:
		return err
	case job.Accepted:
		return errNoChange
	case s.Outdated(*job):
		return refuse("a shard of migration %s has failed over", e.ID)
	}
	job.Accepted = true
	return nil
}

// CommitJob moves ownership, if the attempt is still the present one and
// neither shard's epoch has changed since it began.
type CommitJob struct {
	ID      JobID
	Attempt int
	NowMs   int64
}

func (e CommitJob) apply(s *State) error {
	if job, _ := s.Job(e.ID); job.State == JobSucceeded && job.Attempt == e.Attempt {
		return errNoChange
	}
	job, err := s.runningAttempt(e.ID, e.Attempt)
	if err != nil {
		return err
	}
	if s.Outdated(*job) {
		return refuse("a shard of migration %s has failed over", e.ID)
	}
	s.Owners = s.Owners.Assign(job.Slots, job.Target.Shard)
	s.endJob(job, JobSucceeded, "", e.NowMs)
	return nil
}

// RestartJob gives up an attempt, and begins the next between the shards'
// present primaries.
type RestartJob struct {
	ID      JobID
	Attempt int
	Reason  string
	NowMs   int64
}

func (e RestartJob) apply(s *State) error {
	if job, _ := s.Job(e.ID); job.Attempt > e.Attempt {
		return errNoChange
	}
	job, err := s.runningAttempt(e.ID, e.Attempt)
	if err != nil {
		return err
	}
	job.Source, job.Target = s.side(job.Source.Shard), s.side(job.Target.Shard)
	job.Attempt, job.Reason, job.UpdatedMs = job.Attempt+1, e.Reason, e.NowMs
	return nil
}

// AbortJob ends a migration and leaves its slots with the source.
type AbortJob struct {
	ID JobID
	// Attempt is the attempt that failed, or 0 for whichever is running.
	Attempt   int
	Cancelled bool
	Reason    string
	NowMs     int64
}

func (e AbortJob) apply(s *State) error {
	found, _ := s.Job(e.ID)
	if found.State == JobFailed || found.State == JobCancelled {
		return errNoChange
	}
	if e.Attempt == 0 {
		e.Attempt = found.Attempt
	}
	job, err := s.runningAttempt(e.ID, e.Attempt)
	if err != nil {
		return err
	}
	end := JobFailed
	if e.Cancelled {
		end = JobCancelled
	}
	s.endJob(job, end, e.Reason, e.NowMs)
	return nil
}

func (s *State) runningAttempt(id JobID, attempt int) (*Job, error) {
	i := s.jobIndex(id)
	switch {
	case i < 0:
		return nil, refuse("unknown migration %s", id)
	case s.Jobs[i].State != JobRunning:
		return nil, refuse("migration %s has already ended: %s", id, s.Jobs[i].State)
	case s.Jobs[i].Attempt != attempt:
		return nil, refuse("migration %s is at attempt %d, not %d", id, s.Jobs[i].Attempt, attempt)
	}
	return &s.Jobs[i], nil
}

// endJob also drops the ended jobs that no longer fit, oldest first, but never
// this one: its two sides have yet to learn of the outcome.
func (s *State) endJob(job *Job, end JobState, reason string, nowMs int64) {
	job.State, job.Reason, job.UpdatedMs = end, reason, nowMs
	id, excess := job.ID, s.endedJobs()-maxEndedJobs
	s.Jobs = slices.DeleteFunc(s.Jobs, func(old Job) bool {
		if excess <= 0 || old.State == JobRunning || old.ID == id {
			return false
		}
		excess--
		return true
	})
}

func (s *State) endedJobs() (n int) {
	for _, job := range s.Jobs {
		if job.State != JobRunning {
			n++
		}
	}
	return n
}
