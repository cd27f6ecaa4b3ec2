package migration

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/config"
)

// This file has the target keep the slots as safely as the source does, before it takes them.

// safety is how a source keeps its data, beyond what the cluster state shows.
type safety struct {
	// MinReplicas is how many replicas it demands for a write.
	MinReplicas int `json:",omitempty"`
	// InFiles says that it has an AOF or save points.
	InFiles bool `json:",omitempty"`
}

func safetyOf(c *config.Config) (s safety) {
	if c.MinReplicasMaxLag > 0 {
		s.MinReplicas = c.MinReplicasToWrite
	}
	s.InFiles = c.AppendOnly || len(c.Save) > 0
	return s
}

// replicaPatience is how long a job waits for its target's replicas, as after a failover.
func (m *Mover) replicaPatience() time.Duration { return 6 * m.patience() }

// checkWritable fails while this node would refuse a client's write for want of replicas.
func (m *Mover) checkWritable() error {
	if reply := m.opts.Replication.Refusal(true, true, true); strings.HasPrefix(reply, "NOREPLICAS") {
		return errors.New("the target has fewer replicas than its min-replicas-to-write")
	}
	return nil
}

// awaitWritable gives replicas a moment to return before it turns the job down.
func (i *importer) awaitWritable() error {
	ctx, cancel := context.WithTimeout(i.working, i.silenceLimit())
	defer cancel()
	for {
		err := i.checkWritable()
		if err == nil || i.working.Err() != nil {
			return context.Cause(i.working)
		}
		if !tick.Sleep(ctx, retryInterval) && i.working.Err() == nil {
			return refusal(err.Error())
		}
	}
}

// beginSaving puts the copy into a snapshot, if nothing else would put it on disk. The
// stream goes on meanwhile.
func (i *importer) beginSaving() {
	own := i.opts.Config.Get()
	if keys, _ := i.measure(i.job.Slots); keys == 0 || i.source == nil || !i.source.InFiles || own.AppendOnly || i.opts.Save == nil {
		return
	}
	if len(own.Save) == 0 {
		i.log.Warn("the slots go from a node that has files to one that is set to keep none")
		return
	}
	i.saving.Store(true)
	i.helpers.Go(func() {
		if err := i.saves.after(i.working, i.opts.Save); err != nil {
			i.fail(refusal(fmt.Sprintf("the target cannot save the slots: %v", err)))
			return
		}
		i.saving.Store(false)
	})
}

// lack says why the target cannot take the slots yet, or returns "". It fails once replicas
// have been missing for too long.
func (i *importer) lack() (string, error) {
	if i.source == nil {
		return "", nil
	}
	lack := i.opts.Agent.View().LacksCopies(i.job, i.source.MinReplicas)
	switch {
	case lack == "":
		i.lackingSince = time.Time{}
	case i.lackingSince.IsZero():
		i.lackingSince = time.Now()
	case time.Since(i.lackingSince) > i.replicaPatience():
		return lack, refusal(lack)
	}
	if lack == "" && i.saving.Load() {
		lack = "the target is saving a snapshot"
	}
	return lack, nil
}

// sharedSaves lets imports that end together make do with one snapshot.
type sharedSaves struct {
	// turn holds a token while a save runs, and guards succeeded.
	turn chan struct{}
	// begun counts the saves, and succeeded is the number of the last good one.
	begun     atomic.Uint64
	succeeded uint64
}

// after returns once a save that began after the call has succeeded.
func (s *sharedSaves) after(ctx context.Context, save func(context.Context) error) error {
	tooEarly := s.begun.Load()
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if s.succeeded > tooEarly {
		return nil
	}
	number := s.begun.Add(1)
	if err := save(ctx); err != nil {
		return err
	}
	s.succeeded = number
	return nil
}
