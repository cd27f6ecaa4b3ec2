// Package work measures what commands cost a node, in one way for nodes and tools.
package work

import "time"

// A command's own time leaves out reading its request and sending its reply. These are
// round figures for that, on a connection that does not pipeline.
const (
	perCommand = 10 * time.Microsecond
	perByte    = time.Nanosecond
)

// Load is the work of some commands.
type Load struct {
	Commands, BytesIn, BytesOut int64
	Time                        time.Duration
}

// Add adds other to l.
func (l *Load) Add(other Load) {
	l.Commands += other.Commands
	l.BytesIn += other.BytesIn
	l.BytesOut += other.BytesOut
	l.Time += other.Time
}

// Cost estimates the processor time of it all.
func (l *Load) Cost() time.Duration {
	return l.Time + time.Duration(l.Commands)*perCommand + time.Duration(l.BytesIn+l.BytesOut)*perByte
}
