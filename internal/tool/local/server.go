package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/sluice/sluice/internal/tool/client"
)

// LogName is the file in a server's directory that collects its output.
const LogName = "server.log"

// How much of a log goes into an error.
const (
	logTailLines     = 15
	crashReportBytes = 6000
)

var crashPattern = regexp.MustCompile(`(?m)^(panic: |fatal error: |unexpected fault address|WARNING: DATA RACE)`)

// HarnessArgs keep a server that is being tested or measured from saving unasked, and
// from delaying a full sync.
var HarnessArgs = []string{"--save", "", "--repl-diskless-sync-delay", "0"}

// OptionVariable is the environment variable that sets one of Sluice's options.
func OptionVariable(option string) string {
	return "SLUICE_" + strings.ToUpper(strings.ReplaceAll(option, "-", "_"))
}

// Options describes one server.
type Options struct {
	Program Program
	Host    string // Loopback if empty
	Bind    string // where it listens, if not on Host
	Port    int
	Dir     string   // holds the data and server.log; created if missing
	DataDir string   // holds the data instead, if set; it must exist
	Args    []string // further options, such as "--save", ""
	Env     []string // NAME=value, beyond this process's own
	// Enter, if set, runs on the thread that forks the server, for instance
	// to join a network namespace.
	Enter func() error
	// Dialer, if set, is how this process reaches the server.
	Dialer client.DialFunc
}

// Server is a server that can be stopped and started again on the same port
// and directory. Change its Options only while it is down.
type Server struct {
	Options
	current atomic.Pointer[process]
	running func() bool // set instead of current by Attach
}

// Start runs a server and waits until it answers.
func Start(ctx context.Context, options Options) (*Server, error) {
	s, err := launch(options)
	if err != nil {
		return nil, err
	}
	if err := s.WaitReady(ctx); err != nil {
		s.Kill()
		return nil, err
	}
	return s, nil
}

func launch(options Options) (*Server, error) {
	options.Host = cmp.Or(options.Host, Loopback)
	s := &Server{Options: options}
	return s, s.Launch()
}

// Launch runs a server that is down, and does not wait for it.
func (s *Server) Launch() error {
	if s.Running() {
		return fmt.Errorf("%s is already running", s.Addr())
	}
	if err := os.MkdirAll(s.Dir, 0o755); err != nil {
		return err
	}
	p, err := spawn(s.Command(), s.Env, s.LogPath(), s.Enter)
	if err != nil {
		return fmt.Errorf("start %s: %w", s.Program.Name(), err)
	}
	s.current.Store(p)
	return nil
}

// Restart kills the server if it is running, starts it again and waits until
// it answers.
func (s *Server) Restart(ctx context.Context) error {
	s.Kill()
	if err := s.Launch(); err != nil {
		return err
	}
	return s.WaitReady(ctx)
}

// WaitReady waits until the server has loaded its data and answers PING. If it
// exits first, the error carries the end of its log.
func (s *Server) WaitReady(ctx context.Context) error {
	return Poll(ctx, func() error {
		if !s.Running() {
			return GiveUp(fmt.Errorf("%s on %s ended at start (%s):\n%s",
				s.Program.Name(), s.Addr(), s.ExitStatus(), s.LogTail(logTailLines)))
		}
		err := s.Do(ctx, "PING").Err()
		if isMismatch(err) {
			return GiveUp(err)
		}
		if err != nil && !strings.HasPrefix(err.Error(), "NOAUTH") && !strings.HasPrefix(err.Error(), "MASTERDOWN") {
			return fmt.Errorf("%s does not answer: %w", s.Addr(), err)
		}
		return nil
	})
}

// Command is the server's command line.
func (s *Server) Command() []string { return slices.Concat(s.Program.Command(), s.ServerArgs()) }

// ServerArgs is the options of that command line.
func (s *Server) ServerArgs() []string {
	place := []string{"--bind", cmp.Or(s.Bind, s.Host), "--port", strconv.Itoa(s.Port), "--dir", cmp.Or(s.DataDir, s.Dir)}
	return slices.Concat(place, s.Args)
}

// Addr is the address for clients.
func (s *Server) Addr() string { return joinAddr(s.Host, s.Port) }

// PID is the process id of the latest run.
func (s *Server) PID() int { return s.current.Load().cmd.Process.Pid }

// Running reports whether the process exists. A frozen one does.
func (s *Server) Running() bool {
	if s.running != nil {
		return s.running()
	}
	return s.current.Load().running()
}

// Exited is closed when the latest run has ended.
func (s *Server) Exited() <-chan struct{} { return s.current.Load().exited }

// ExitStatus waits for the latest run to end and describes how it did.
func (s *Server) ExitStatus() string {
	p := s.current.Load()
	<-p.exited
	return p.cmd.ProcessState.String()
}

// Signal sends a signal to the server, if it is running.
func (s *Server) Signal(signal syscall.Signal) {
	if p := s.current.Load(); p != nil {
		// The only error possible for our own child is that it has ended.
		_ = p.cmd.Process.Signal(signal)
	}
}

// Kill ends the server with SIGKILL and waits until it is gone.
func (s *Server) Kill() {
	if s.Running() {
		s.Signal(syscall.SIGKILL)
		<-s.Exited()
	}
}

// Stop asks the server to shut down with SIGTERM, and kills it if ctx ends
// first. It is an error if a running server does not exit with status 0.
func (s *Server) Stop(ctx context.Context) error {
	p := s.current.Load()
	if !p.running() {
		return nil
	}
	s.Signal(syscall.SIGTERM)
	s.Thaw()
	select {
	case <-p.exited:
	case <-ctx.Done():
		s.Kill()
		return errors.New(s.Addr() + " did not shut down in time and was killed")
	}
	if p.err != nil {
		return fmt.Errorf("%s shut down badly: %w", s.Addr(), p.err)
	}
	return nil
}

// LogPath is the file that collects the output of all the server's runs.
func (s *Server) LogPath() string { return filepath.Join(s.Dir, LogName) }

// Log returns the whole log, or why it cannot be read.
func (s *Server) Log() string {
	text, err := os.ReadFile(s.LogPath())
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// LogTail returns the last lines of the log.
func (s *Server) LogTail(lines int) string {
	all := strings.Split(strings.TrimSpace(s.Log()), "\n")
	return strings.Join(all[max(0, len(all)-lines):], "\n")
}

// Crash returns the start of the first Go panic, fatal error or race report
// in the log, or "" if there is none.
func (s *Server) Crash() string { return CrashIn(s.Log()) }

// CrashIn is Crash for any server's log.
func CrashIn(log string) string {
	at := crashPattern.FindStringIndex(log)
	if at == nil {
		return ""
	}
	return log[at[0]:min(len(log), at[0]+crashReportBytes)]
}
