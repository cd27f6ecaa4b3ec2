package local

import (
	"errors"

	"golang.org/x/sys/unix"
)

// awaitStop only peeks at the child's state, which leaves an exit for cmd.Wait to
// collect and lets a frozen process be frozen again.
func (p *process) awaitStop() {
	const childStopped = 5 // CLD_STOPPED
	var info unix.Siginfo
	err := error(unix.EINTR)
	for errors.Is(err, unix.EINTR) {
		err = unix.Waitid(unix.P_PID, p.cmd.Process.Pid, &info, unix.WSTOPPED|unix.WEXITED|unix.WNOWAIT, nil)
	}
	if errors.Is(err, unix.ECHILD) || err == nil && info.Code != childStopped {
		<-p.exited
	}
}
