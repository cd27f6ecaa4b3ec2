package local

import (
	"os"
	"os/exec"
	"runtime"
	"sync"
)

// spawning keeps port probes and forks apart: a child forked during a probe
// would hold the probe's socket open until its exec.
var spawning sync.Mutex

// process is one run of a server.
type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	err    error // how it ended; set before exited is closed
}

// spawn starts argv with its output appended to logPath. If enter is not nil,
// it runs first on the thread that forks.
func spawn(argv, env []string, logPath string, enter func() error) (*process, error) {
	log, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return nil, err
	}
	defer log.Close()

	p := &process{cmd: exec.Command(argv[0], argv[1:]...), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = log, log
	p.cmd.Env = append(os.Environ(), env...)
	p.cmd.SysProcAttr = ChildAttributes()
	started := make(chan error)
	go func() {
		// The parent-death signal follows the forking thread, so that thread
		// must live as long as the child. It is never unlocked, which makes
		// the runtime discard it along with whatever enter did to it.
		runtime.LockOSThread()
		err := p.start(enter)
		started <- err
		if err == nil {
			p.err = p.cmd.Wait()
			close(p.exited)
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

func (p *process) start(enter func() error) error {
	if enter != nil {
		if err := enter(); err != nil {
			return err
		}
	}
	spawning.Lock()
	defer spawning.Unlock()
	return p.cmd.Start()
}

func (p *process) running() bool {
	if p == nil {
		return false // the server has never been launched
	}
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}
