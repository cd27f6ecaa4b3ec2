package local

import "syscall"

// Freeze suspends servers with SIGSTOP, and returns once each has stopped or ended:
// threads run on until one of them has taken the signal. All are signalled first, so
// that a slow one holds up no other.
func Freeze(servers ...*Server) {
	for _, s := range servers {
		s.Signal(syscall.SIGSTOP)
	}
	for _, s := range servers {
		if p := s.current.Load(); p.running() {
			p.awaitStop()
		}
	}
}

// Freeze suspends the server, and returns once it has stopped or ended.
func (s *Server) Freeze() { Freeze(s) }

// Thaw resumes a frozen server.
func (s *Server) Thaw() { s.Signal(syscall.SIGCONT) }
