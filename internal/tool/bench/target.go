package bench

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/local"
)

// target is a running server and the connection that a workload drives it by.
type target struct {
	*loadgen.Conn
	addr    string
	process *local.Server // nil for a server given by address
	// inCluster means that the keys of one command must share a slot.
	inCluster bool
}

// run runs a command that only has to succeed.
func (s *target) run(args ...string) error {
	if _, err := s.Do(args...); err != nil {
		return fmt.Errorf("%s: %w", args[0], err)
	}
	return nil
}

// expect runs a command that must return the integer want.
func (s *target) expect(want int, args ...string) error {
	return s.expectBetween(want, want, args...)
}

func (s *target) expectBetween(least, most int, args ...string) error {
	reply, err := s.Do(args...)
	if err != nil {
		return fmt.Errorf("%s: %w", args[0], err)
	}
	if reply.Kind == resp.KindInt && reply.Int >= int64(least) && reply.Int <= int64(most) {
		return nil
	}
	want := strconv.Itoa(least)
	if most > least {
		want += " to " + strconv.Itoa(most)
	}
	return fmt.Errorf("wrong data: %s gave %v, not %s", strings.Join(args, " "), reply, want)
}

func (s *target) info(section string) (local.Info, error) {
	reply, err := s.Do("INFO", section)
	if err != nil {
		return nil, fmt.Errorf("INFO: %w", err)
	}
	return local.ParseInfo(reply.Text), nil
}

// awaitInfo waits until an INFO field has a value.
func (t *trial) awaitInfo(s *target, section, field, want string) error {
	return t.await(func() error {
		info, err := s.info(section)
		if err != nil {
			return local.GiveUp(err)
		}
		if _, reported := info[field]; !reported {
			return local.GiveUp(fmt.Errorf("INFO %s has no %s", section, field))
		}
		return info.Expect(field, want)
	})
}

// cpuTime is the processor time that the server has used on all its threads.
func (s *target) cpuTime() (time.Duration, error) {
	info, err := s.info("cpu")
	if err != nil {
		return 0, err
	}
	user, userErr := time.ParseDuration(info["used_cpu_user"] + "s")
	system, systemErr := time.ParseDuration(info["used_cpu_sys"] + "s")
	if errors.Join(userErr, systemErr) != nil {
		return 0, errors.New("INFO cpu lacks used_cpu_user or used_cpu_sys")
	}
	return user + system, nil
}
