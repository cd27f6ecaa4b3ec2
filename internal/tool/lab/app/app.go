// Package app runs a user's own program during an experiment, and measures its
// outages from the lines that it prints.
//
// A line whose first word is ok or fail reports one request. The word may name a
// lane, as in ok:orders. Each lane is measured by itself, so that the successes of
// one worker do not hide another that hangs.
package app

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	// stopGrace lets a request with a client library's default timeouts come to its end.
	stopGrace = 30 * time.Second
	// drainTime is for the output of processes that outlive the command.
	drainTime = 2 * time.Second

	maxLineBytes = 500
	maxEchoed    = 50
	keptLines    = 20
)

// Options says what to run.
type Options struct {
	Command string   // for sh
	Env     []string // NAME=value, beyond this process's own
	// Enter, if set, runs on the thread that forks, for instance to join a network namespace.
	Enter func() error
	// Echo gets the first lines that report no request.
	Echo func(line string)
}

// Program is a running command.
type Program struct {
	options Options
	cmd     *exec.Cmd
	group   *group
	output  *os.File
	// exited is closed once endedAt is set, and drained at the end of the output.
	exited, drained chan struct{}
	endedAt         time.Time

	mu       sync.Mutex // guards the rest
	lanes    []*Lane
	stopping bool
	lines    int
	tail     []string
}

// Outcome is what became of a program.
type Outcome struct {
	// Exit describes its end, and Failed says whether that fails the verdict.
	Exit   string
	Failed bool
	// Until is when it ended, or was asked to.
	Until time.Time
	Lanes []*Lane
	// Tail is the last lines that reported no request.
	Tail []string
}

// Start runs a command in a process group of its own. Call Stop afterwards.
func Start(options Options) (*Program, error) {
	output, input, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer input.Close()
	group, err := startGroup()
	if err != nil {
		output.Close()
		return nil, err
	}
	p := &Program{options: options, group: group, output: output, exited: make(chan struct{}), drained: make(chan struct{})}
	// Without the trap, SIGTERM would end the shell before it could pass on the program's exit code.
	p.cmd = exec.Command("sh", "-c", "trap 'exit $?' TERM; "+options.Command)
	p.cmd.Stdout, p.cmd.Stderr = input, input
	// Python holds back what it prints to a pipe, and a line counts when it arrives.
	p.cmd.Env = slices.Concat(os.Environ(), []string{"PYTHONUNBUFFERED=1"}, options.Env)
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: group.id()}
	started := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that the runtime discards what Enter did to the thread
		started <- p.fork()
	}()
	if err := <-started; err != nil {
		group.kill()
		output.Close()
		return nil, err
	}
	go p.read()
	go func() {
		_ = p.cmd.Wait() // ProcessState tells
		p.endedAt = time.Now()
		close(p.exited)
	}()
	return p, nil
}

func (p *Program) fork() error {
	if p.options.Enter != nil {
		if err := p.options.Enter(); err != nil {
			return err
		}
	}
	return p.cmd.Start()
}

func (p *Program) read() {
	defer close(p.drained)
	lines := bufio.NewReaderSize(p.output, maxLineBytes)
	for continues := false; ; {
		line, isCut, err := lines.ReadLine()
		if err != nil {
			return
		}
		if !continues {
			p.note(strings.ToValidUTF8(string(line), "?"), time.Now())
		}
		continues = isCut
	}
}

func (p *Program) note(line string, at time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	report, isReport := parseReport(line)
	switch {
	case p.stopping && (isReport || line == "Terminated"): // the shell's word for the lab's own signal
	case isReport:
		p.laneLocked(report.lane).note(report, at)
	default:
		p.tail = append(p.tail[max(0, len(p.tail)-keptLines+1):], line)
		if p.lines++; p.lines <= maxEchoed {
			p.options.Echo(line)
		}
	}
}

func (p *Program) laneLocked(name string) *Lane {
	if len(p.lanes) >= maxLanes && !slices.ContainsFunc(p.lanes, func(l *Lane) bool { return l.Name == name }) {
		name = otherLanes
	}
	i := slices.IndexFunc(p.lanes, func(l *Lane) bool { return l.Name == name })
	if i < 0 {
		i, p.lanes = len(p.lanes), append(p.lanes, &Lane{Name: name})
	}
	return p.lanes[i]
}

// HasEnded reports whether the command has exited.
func (p *Program) HasEnded() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// HasReported reports whether it has printed a line for a request.
func (p *Program) HasReported() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.lanes) > 0
}

// UnwellSince names the lanes that have not been succeeding for a while, after some time.
func (p *Program) UnwellSince(from time.Time) (names []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, lane := range p.lanes {
		if !lane.isWellSince(from) {
			names = append(names, lane.Name)
		}
	}
	return names
}

// Stop sends SIGTERM to the command and all that it has started, and kills them when
// they have had their time, or when hurry is closed. Call it once.
func (p *Program) Stop(hurry <-chan struct{}) Outcome {
	outcome, wasAsked := Outcome{Until: time.Now()}, !p.HasEnded()
	if wasAsked {
		p.mu.Lock()
		p.stopping = true
		p.mu.Unlock()
	} else {
		outcome.Until = p.endedAt
	}
	p.group.signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-hurry:
	case <-time.After(stopGrace):
	}
	obeyed := p.HasEnded()
	_ = p.output.SetReadDeadline(time.Now().Add(drainTime)) // a pipe has deadlines
	<-p.drained
	p.group.kill()
	_ = p.cmd.Process.Kill() // in case it has left the group
	<-p.exited
	p.output.Close()

	status := p.cmd.ProcessState.Sys().(syscall.WaitStatus)
	byTerm := status.Signal() == syscall.SIGTERM || status.ExitStatus() == 128+int(syscall.SIGTERM)
	switch {
	case !obeyed:
		outcome.Exit, outcome.Failed = fmt.Sprintf("killed %v after SIGTERM", stopGrace), true
	case wasAsked && byTerm:
		outcome.Exit = "ended by the lab"
	default:
		outcome.Exit, outcome.Failed = p.cmd.ProcessState.String(), !p.cmd.ProcessState.Success()
	}
	for _, lane := range p.lanes {
		lane.end(outcome.Until)
	}
	slices.SortFunc(p.lanes, func(a, b *Lane) int { return strings.Compare(a.Name, b.Name) })
	outcome.Lanes, outcome.Tail = p.lanes, p.tail
	return outcome
}
