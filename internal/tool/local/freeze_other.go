//go:build !linux

package local

import (
	"bytes"
	"os/exec"
	"strconv"
	"time"
)

// awaitStop asks ps, since wait4 could take the child's exit away from cmd.Wait.
func (p *process) awaitStop() {
	for p.running() {
		spawning.Lock()
		state, err := exec.Command("ps", "-o", "state=", "-p", strconv.Itoa(p.cmd.Process.Pid)).Output()
		spawning.Unlock()
		if err != nil || bytes.Contains(state, []byte("T")) {
			return
		}
		time.Sleep(minPollPause)
	}
}
