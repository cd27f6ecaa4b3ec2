package app

import (
	"io"
	"os/exec"
	"syscall"
)

// group is a process group that cannot outlive this process, however that ends.
// Its leader is a shell that waits for the end of a pipe, and then kills the group.
type group struct {
	leader   *exec.Cmd
	lifeline io.Closer
}

func startGroup() (*group, error) {
	leader := exec.Command("sh", "-c", "trap '' TERM; read -r line; kill -s KILL 0")
	leader.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	lifeline, err := leader.StdinPipe()
	if err != nil {
		return nil, err
	}
	return &group{leader, lifeline}, leader.Start()
}

func (g *group) id() int { return g.leader.Process.Pid }

func (g *group) signal(signal syscall.Signal) {
	_ = syscall.Kill(-g.id(), signal) // it fails only if the whole group has ended
}

// kill ends all its processes. Call it once, since the id may then go to another.
func (g *group) kill() {
	g.signal(syscall.SIGKILL)
	_ = g.leader.Wait() // it was killed
}
