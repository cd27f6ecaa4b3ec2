// Package yield lets long work give way to clients whose requests have arrived.
//
// runtime.Gosched is not enough for that. The scheduler looks at the network
// only when it has nothing to run, and a goroutine that has called Gosched is
// something to run, so with every core busy a request waits 10 ms or more.
package yield

import (
	"os"
	"runtime"
	"sync"
	"syscall"
	"time"
)

// slice is how long work runs between yields. A yield costs a few microseconds.
const slice = 250 * time.Microsecond

// bell is a pipe that a goroutine rings and then waits on. It lasts as long as
// the process.
var bell struct {
	sync.Mutex
	reader syscall.RawConn
	writer *os.File
	note   [1]byte
}

// ToNetwork parks the caller until the scheduler has polled the network. Call
// it with no lock held.
func ToNetwork() {
	bell.Lock()
	defer bell.Unlock()
	if bell.reader == nil && !openBellLocked() {
		runtime.Gosched()
		return
	}
	rung := false
	_ = bell.reader.Read(func(fd uintptr) bool { // it fails only on a closed pipe
		if rung {
			_, _ = syscall.Read(int(fd), bell.note[:])
			return true
		}
		rung = true
		_, err := bell.writer.Write(bell.note[:])
		return err != nil
	})
}

func openBellLocked() bool {
	reader, writer, err := os.Pipe()
	if err != nil {
		return false
	}
	bell.writer = writer
	bell.reader, err = reader.SyscallConn()
	return err == nil
}

// Pacer yields once per time slice. The zero value is ready for use.
type Pacer struct {
	sliceStart time.Time
}

// Step yields if the slice is used up. It reads the clock, so call it every few
// dozen microseconds of work rather than for every element.
func (p *Pacer) Step() {
	if !p.sliceStart.IsZero() {
		if time.Since(p.sliceStart) < slice {
			return
		}
		ToNetwork()
	}
	p.sliceStart = time.Now()
}
