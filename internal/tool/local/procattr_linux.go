package local

import "syscall"

// ChildAttributes keeps a terminal's Ctrl-C from the server, so that its owner
// decides how it stops, and has the kernel kill it if the owner dies.
func ChildAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
