package bench

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/driver"
	"github.com/sluice/sluice/internal/local"
	"github.com/sluice/sluice/internal/resp"
)

// target is a running server and the connection that a workload drives it by.
type target struct {
	*driver.Conn
	addr    string
	process *local.Server // nil for a server given by address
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

// residentBytes is the kernel's count, not the server's own.
func (s *target) residentBytes() (float64, error) {
	if s.process == nil {
		return 0, errNotOurProcess
	}
	return procBytes(strconv.Itoa(s.process.PID()), "status", "VmRSS")
}

// footprintBytes adds up the server and its forks, counting shared pages once.
// It walks their page tables, so it must not run while a stall is measured.
func (s *target) footprintBytes() (float64, error) {
	pid := strconv.Itoa(s.process.PID())
	total, err := procBytes(pid, "smaps_rollup", "Pss")
	if err != nil {
		return 0, err
	}
	statuses, _ := filepath.Glob("/proc/[0-9]*/status") // the pattern is valid
	for _, path := range statuses {
		// Any other process, a fork too, may end at any moment.
		if text, err := os.ReadFile(path); err != nil || strings.TrimSpace(local.ParseInfo(string(text))["PPid"]) != pid {
			continue
		}
		forked, err := procBytes(filepath.Base(filepath.Dir(path)), "smaps_rollup", "Pss")
		if err == nil {
			total += forked
		}
	}
	return total, nil
}

func procBytes(pid, file, field string) (float64, error) {
	if _, err := os.Stat("/proc/self/" + file); err != nil {
		return 0, skipError("needs Linux's /proc to measure memory")
	}
	text, err := os.ReadFile(filepath.Join("/proc", pid, file))
	if err != nil {
		return 0, err
	}
	var kilobytes float64
	if _, err := fmt.Sscanf(local.ParseInfo(string(text))[field], "%f kB", &kilobytes); err != nil {
		return 0, fmt.Errorf("%s of process %s: %w", field, pid, err)
	}
	return kilobytes * 1024, nil
}

// peakGrowth samples gauge while work runs, and returns by how many percent
// the highest sample exceeds the first.
func peakGrowth(gauge func() (float64, error), interval time.Duration, work func() error) (float64, error) {
	before, err := gauge()
	if err != nil {
		return 0, err
	}
	done := make(chan error, 1)
	go func() { done <- work() }()
	peak := before
	for {
		select {
		case err := <-done:
			return 100 * (peak - before) / before, err
		case <-time.After(interval):
			sample, err := gauge()
			if err != nil {
				return 0, errors.Join(<-done, err)
			}
			peak = max(peak, sample)
		}
	}
}
