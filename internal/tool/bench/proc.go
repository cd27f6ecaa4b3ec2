package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/tool/local"
)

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

// writtenBytes counts all that the process has written, to sockets and files alike.
func (s *target) writtenBytes() (float64, error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/io", s.process.PID()))
	if err != nil {
		return 0, skipError("needs Linux's /proc to measure traffic")
	}
	return strconv.ParseFloat(strings.TrimSpace(local.ParseInfo(string(text))["wchar"]), 64)
}

func describeMachine() string {
	machine := fmt.Sprintf("%s/%s, %d cores", runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	if text, err := os.ReadFile("/proc/cpuinfo"); err == nil {
		if model := strings.TrimSpace(local.ParseInfo(string(text))["model name\t"]); model != "" {
			machine += " of " + model
		}
	}
	return machine
}
