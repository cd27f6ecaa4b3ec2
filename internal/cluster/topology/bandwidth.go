package topology

// ErrNoJobLimits refuses a limit for one migration, which an older build would not keep.
const ErrNoJobLimits = Refusal("a move can have a bandwidth of its own only from level 2 on; until then, set migration-max-bandwidth")

// LimitJob changes the bandwidth of a running migration, from level 2 on.
type LimitJob struct {
	ID JobID
	// MaxBandwidth is as in Job.
	MaxBandwidth int64
}

func (e LimitJob) apply(s *State) error {
	found, _ := s.Job(e.ID)
	job, err := s.runningAttempt(e.ID, found.Attempt)
	switch {
	case err != nil:
		return err
	case job.MaxBandwidth == e.MaxBandwidth:
		return errNoChange
	}
	job.MaxBandwidth = e.MaxBandwidth
	return nil
}
