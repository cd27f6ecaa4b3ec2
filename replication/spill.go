package replication

import (
	"context"
	"log/slog"
	"os"
	"time"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/base/tick"
)

const (
	// spillFileBytes is small enough that disk space returns as readers advance.
	spillFileBytes = 64 << 20
	spillRetry     = time.Second
)

// spillFile has no name, so a crash leaves nothing behind.
type spillFile struct {
	*os.File
	refs int // its chunks, and the spiller while it appends; guarded by Log.mu
}

func (l *Log) unrefLocked(file *spillFile) {
	if file.refs--; file.refs == 0 {
		l.unusedDisk = append(l.unusedDisk, file)
	}
	if file.refs <= 1 || l.wantsSpillLocked() {
		tick.Nudge(l.spillWanted)
	}
}

// wantsSpillLocked leaves three quarters of the buffer for bursts that outrun
// the disk. The last chunk may still grow, and stays.
func (l *Log) wantsSpillLocked() bool {
	return l.resident-l.limits.backlogBytes > l.limits.bufferBytes/4 &&
		l.onDisk < l.limits.spillBytes && l.spilled < len(l.chunks)-1
}

// checkRoomLocked holds writers while the buffer is full.
func (l *Log) checkRoomLocked() {
	// The backlog's two ends each lie within a chunk, which no reader can free.
	crowded := l.resident-l.limits.backlogBytes-2*chunkBytes > l.limits.bufferBytes
	if crowded == l.crowded {
		return
	}
	if l.crowded = crowded; crowded {
		l.holds++
		l.gate.setRoom(l.End())
		return
	}
	l.gate.setRoom(unlimited)
	l.roomMade.notify()
}

func (l *Log) isCrowded() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.crowded
}

// spiller moves the oldest chunks of a log to disk.
type spiller struct {
	log     *Log
	dir     func() string
	current *spillFile
	size    int64
}

func (s *spiller) run(ctx context.Context, logger *slog.Logger) {
	defer s.closeUnused(true)
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.log.spillWanted:
		}
		s.closeUnused(false)
		for c, data := s.take(); c != nil && ctx.Err() == nil; c, data = s.take() {
			if err := s.spill(c, data); err != nil {
				logger.Warn("cannot spill the change log to disk; writers wait while its buffer is full", "error", err)
				tick.Sleep(ctx, spillRetry)
			}
			s.closeUnused(false)
		}
	}
}

func (s *spiller) take() (*chunk, []byte) {
	l := s.log
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.spilling = l.wantsSpillLocked(); !l.spilling {
		return nil, nil
	}
	return l.chunks[l.spilled], l.chunks[l.spilled].data
}

func (s *spiller) spill(c *chunk, data []byte) error {
	if s.current == nil {
		file, err := disk.Nameless(s.dir())
		if err != nil {
			return err
		}
		s.current, s.size = &spillFile{File: file, refs: 1}, 0
	}
	if _, err := s.current.WriteAt(data, s.size); err != nil {
		return err
	}
	l := s.log
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.spilled == len(l.chunks) || l.chunks[l.spilled] != c {
		return nil // trimmed meanwhile
	}
	// The memory goes to the collector, not to reuse: a reader may be sending it.
	c.data, c.file, c.fileOffset = nil, s.current, s.size
	s.current.refs++
	s.size += int64(len(data))
	l.spilled++
	l.resident -= c.weight
	l.onDisk += int64(len(data))
	l.checkRoomLocked()
	return nil
}

func (s *spiller) closeUnused(stopping bool) {
	l := s.log
	l.mu.Lock()
	if s.current != nil && (stopping || s.size >= spillFileBytes || s.current.refs == 1) {
		l.unrefLocked(s.current)
		s.current = nil
	}
	unused := l.unusedDisk
	l.unusedDisk = nil
	l.mu.Unlock()
	for _, file := range unused {
		file.Close()
	}
}
