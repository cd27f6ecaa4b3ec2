package script

import (
	"context"
	"fmt"
	"runtime"
	"runtime/metrics"

	"github.com/sluice/sluice/internal/base/pace"
)

const (
	instructionsPerCheck = 1024
	// bytesPerInstruction is about the most that an instruction adds to a table.
	bytesPerInstruction = 64
	// bytesPerHeapReading is how much may be allocated between looks at the heap.
	bytesPerHeapReading = 8 << 20
)

// MemoryLimitError says that a script has passed its memory limit.
func MemoryLimitError(limitBytes int64) error {
	return fmt.Errorf("the script needs more than script-memory-limit, which is %d bytes", limitBytes)
}

// meter watches a running script. The interpreter asks its context for Done
// before every instruction, which is the only hook that it offers.
type meter struct {
	context.Context
	host       Host
	limitBytes int64
	// stopped is why the script must end. Every further instruction fails, so pcall
	// cannot undo it.
	stopped error

	instructions int
	pacer        pace.Pacer
	unreadBytes  int64
	// baseBytes is the least size of the heap since the first reading, or 0.
	baseBytes int64
}

var closed = func() chan struct{} {
	done := make(chan struct{})
	close(done)
	return done
}()

func (m *meter) Done() <-chan struct{} {
	if m.instructions++; m.instructions%instructionsPerCheck == 0 && m.stopped == nil {
		if m.poll(); m.stopped == nil {
			m.charge(instructionsPerCheck * bytesPerInstruction)
		}
	}
	if m.stopped != nil {
		return closed
	}
	return nil
}

func (m *meter) Err() error { return m.stopped }

// poll yields to other clients, and asks whether the script must stop.
func (m *meter) poll() {
	if m.stopped == nil {
		m.pacer.Check()
		m.stopped = m.host.Interrupted()
	}
}

// notice is charge for memory that has been allocated already.
func (m *meter) notice(sizeBytes int64) {
	m.unreadBytes += sizeBytes
	m.charge(0)
}

// charge announces an allocation, and stops the script if it would pass the limit.
// The interpreter does not account for memory, so the measure is the growth of
// the whole Go heap while the script runs.
func (m *meter) charge(sizeBytes int64) {
	if m.unreadBytes += sizeBytes; m.unreadBytes < min(bytesPerHeapReading, m.limitBytes) {
		return
	}
	m.unreadBytes = 0
	if sizeBytes <= m.limitBytes && m.growth()+sizeBytes <= m.limitBytes {
		return
	}
	runtime.GC()
	if m.growth()+sizeBytes > m.limitBytes {
		m.stopped = MemoryLimitError(m.limitBytes)
	}
}

func (m *meter) growth() int64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	heap := int64(sample[0].Value.Uint64())
	if m.baseBytes == 0 || heap < m.baseBytes {
		m.baseBytes = heap
	}
	return heap - m.baseBytes
}
