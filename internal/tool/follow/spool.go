package follow

import (
	"io"
	"os"
	"sync"

	"github.com/sluice/sluice/internal/base/disk"
)

// maxSpoolBytes is where the spool stops reading, and leaves the rest to the source's own limit.
const maxSpoolBytes = 8 << 30

// spool is a pipe through a file. Redis drops a replica that lets its changes pile up, as
// they do while a snapshot is written to the target.
type spool struct {
	mu      sync.Mutex
	changed *sync.Cond
	file    *os.File
	// The unread bytes are between these offsets of the file.
	read, written int64
	// ended is why no more will come.
	ended error
}

func newSpool() (*spool, error) {
	file, err := disk.Nameless("")
	s := &spool{file: file}
	s.changed = sync.NewCond(&s.mu)
	return s, err
}

// fill copies until src fails or the spool is closed.
func (s *spool) fill(src io.Reader) {
	_, err := io.Copy(s, src)
	if err == nil {
		err = io.ErrUnexpectedEOF
	}
	s.end(err)
}

func (s *spool) end(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended == nil {
		s.ended = cause
	}
	s.changed.Broadcast()
}

func (s *spool) hasEnded() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ended != nil
}

func (s *spool) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.written >= maxSpoolBytes && s.ended == nil {
		s.changed.Wait()
	}
	if s.ended != nil {
		return 0, s.ended
	}
	n, err := s.file.WriteAt(p, s.written)
	s.written += int64(n)
	s.changed.Broadcast()
	return n, err
}

// Read fails only once all that arrived has been read.
func (s *spool) Read(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.read == s.written {
		if s.ended != nil {
			return 0, s.ended
		}
		s.changed.Wait()
	}
	n, err := s.file.ReadAt(p[:min(int64(len(p)), s.written-s.read)], s.read)
	if s.read += int64(n); s.read == s.written {
		s.read, s.written = 0, 0
		s.changed.Broadcast()
	}
	return n, err
}

func (s *spool) close() {
	s.end(os.ErrClosed)
	s.file.Close()
}
