package local

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"
)

// ProcessorWaits returns, for each of the server's threads, how long it has waited for
// a processor while it could run. Only Linux tells.
func (s *Server) ProcessorWaits() map[int]time.Duration {
	waits := map[int]time.Duration{}
	if !s.Running() {
		return waits
	}
	dir := fmt.Sprintf("/proc/%d/task", s.PID())
	threads, _ := os.ReadDir(dir)
	for _, thread := range threads {
		var ran, waited time.Duration
		text, _ := os.ReadFile(filepath.Join(dir, thread.Name(), "schedstat")) // a thread may just have ended
		if _, err := fmt.Sscan(string(text), &ran, &waited); err == nil {
			id, _ := strconv.Atoi(thread.Name())
			waits[id] = waited
		}
	}
	return waits
}
