package local

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strconv"

	"github.com/redis/go-redis/v9"
)

// MoveFirstSlots gives slots 0 to count-1, which s must own, to another
// primary, in the best way that the server has: CLUSTER MIGRATESLOTS, or else
// `redis-cli --cluster reshard`. It returns when the destination serves them.
func (s *Server) MoveFirstSlots(ctx context.Context, destination *Server, count int) error {
	destinationID, err := destination.Do(ctx, "CLUSTER", "MYID").Text()
	if err != nil {
		return err
	}
	if _, err = s.Migrations(ctx); err == nil || s.Program.IsSluice {
		err = s.MigrateSlots(ctx, 0, count-1, destinationID)
	} else {
		err = s.reshard(ctx, count, destinationID)
	}
	if err != nil {
		return err
	}
	return Poll(ctx, func() error {
		view, err := destination.View(ctx)
		if owner, _ := view.Owner(count - 1); err == nil && owner.ID != destinationID {
			return errors.New("the destination does not own the slots")
		}
		return err
	})
}

// MigrateSlots runs CLUSTER MIGRATESLOTS and waits for the job to succeed.
func (s *Server) MigrateSlots(ctx context.Context, first, last int, destinationID string) error {
	earlier, err := s.Migrations(ctx)
	if err != nil {
		return err
	}
	if err := s.Configure(ctx, "MIGRATESLOTS", "SLOTSRANGE", first, last, "NODE", destinationID); err != nil {
		return err
	}
	return Poll(ctx, func() error {
		jobs, err := s.Migrations(ctx)
		if err != nil {
			return GiveUp(err)
		}
		for name, job := range jobs {
			if earlier[name] != nil {
				continue
			}
			switch job["state"] {
			case "success":
				return nil
			case "failed", "cancelled":
				return GiveUp(fmt.Errorf("the migration ended as %s: %s", job["state"], job["message"]))
			}
		}
		return fmt.Errorf("the migration is not done: %v", jobs)
	})
}

// Migrations returns the jobs of CLUSTER GETSLOTMIGRATIONS by name.
func (s *Server) Migrations(ctx context.Context) (map[string]Info, error) {
	entries, err := s.Do(ctx, "CLUSTER", "GETSLOTMIGRATIONS").Slice()
	if err != nil && !errors.Is(err, redis.Nil) {
		return nil, fmt.Errorf("CLUSTER GETSLOTMIGRATIONS on %s: %w", s.Addr(), err)
	}
	jobs := map[string]Info{}
	for _, entry := range entries {
		pairs, _ := entry.([]any)
		job := Info{}
		for i := 0; i+1 < len(pairs); i += 2 {
			job[fmt.Sprint(pairs[i])] = fmt.Sprint(pairs[i+1])
		}
		jobs[job["name"]] = job
	}
	return jobs, nil
}

func (s *Server) reshard(ctx context.Context, count int, destinationID string) error {
	sourceID, err := s.Do(ctx, "CLUSTER", "MYID").Text()
	if err != nil {
		return err
	}
	output, err := exec.CommandContext(ctx, "redis-cli", "--cluster", "reshard", s.Addr(), "--cluster-yes",
		"--cluster-from", sourceID, "--cluster-to", destinationID, "--cluster-slots", strconv.Itoa(count),
		"--cluster-timeout", strconv.FormatInt(replyTimeout.Milliseconds(), 10)).CombinedOutput()
	if err != nil {
		const tailBytes = 300
		return fmt.Errorf("redis-cli --cluster reshard: %w: %s", err, output[max(0, len(output)-tailBytes):])
	}
	return nil
}
