package pace

import (
	"os"
	"runtime"
	"syscall"
)

// maxDoorbells bounds the descriptors spent on yielding. Further jobs wait for
// a doorbell, which yields just as well.
const maxDoorbells = 4

var doorbells = func() chan *doorbell {
	all := make(chan *doorbell, maxDoorbells)
	for range maxDoorbells {
		all <- &doorbell{}
	}
	return all
}()

// doorbell is a pipe that a goroutine writes to and then waits on.
type doorbell struct {
	reader, writer *os.File
	raw            syscall.RawConn
	rung           bool
	token          [1]byte
	onPoll         func(fd uintptr) bool
}

// Yield lets the network poller run, and with it the clients that are ready.
func Yield() {
	bell := <-doorbells
	if !bell.ringAndWait() {
		runtime.Gosched()
	}
	doorbells <- bell
}

// BeforeBlocking precedes a system call that may wait for a disk. The caller's thread
// may be the one that was polling the network, as it is after Yield, and the runtime
// would take up to 20 ms to replace it. A new goroutine wakes another thread, which
// then finds nothing more to do than poll.
func BeforeBlocking() { go func() {}() }

func (d *doorbell) ringAndWait() bool {
	if d.raw == nil && !d.open() {
		return false
	}
	d.rung = false
	return d.raw.Read(d.onPoll) == nil
}

// poll rings on its first call and reports "not ready", which parks the caller
// until the poller has seen the ring.
func (d *doorbell) poll(fd uintptr) bool {
	if !d.rung {
		d.rung = true
		_, err := d.writer.Write(d.token[:])
		return err != nil
	}
	_, _ = syscall.Read(int(fd), d.token[:])
	return true
}

// open fails when the process is out of descriptors; the next Yield tries again.
func (d *doorbell) open() bool {
	reader, writer, err := os.Pipe()
	if err != nil {
		return false
	}
	raw, err := reader.SyscallConn()
	if err != nil {
		_, _ = reader.Close(), writer.Close()
		return false
	}
	d.reader, d.writer, d.raw, d.onPoll = reader, writer, raw, d.poll
	return true
}
