package promise

import (
	"slices"
	"time"
)

const (
	// applyTime is how long a sound replica may take to write to its file what it has received.
	applyTime = time.Second
	// syncTime is a generous reading of "every second".
	syncTime = 3 * time.Second
)

// holding is where one node must have a write.
type holding struct {
	memory bool
	// running means that it has had it in memory without a restart.
	running bool
	written bool // it survives the end of the process
	synced  bool // it survives a power cut
	// since is when it was first known to be in memory.
	since time.Duration
	// stoppedCleanly means that the node's files say that they are complete.
	stoppedCleanly bool
}

// copies follows one write through a shard's entries.
type copies struct {
	holders map[int]*holding
	files   map[int]Files
	// inSync has the members of the last proof of service.
	inSync []Member
	// forged means that some node's files pass for complete, but were rolled back.
	forged bool
}

func (c *copies) of(node int) *holding {
	if c.holders[node] == nil {
		c.holders[node] = &holding{}
	}
	return c.holders[node]
}

// gain gives a member the write, as safely as its options promise at that time.
func (c *copies) gain(member Member, acknowledgedIt bool, at time.Duration) {
	h, files := c.of(member.Node), c.files[member.Node]
	if !h.running {
		h.since = at
	}
	h.memory, h.running, h.stoppedCleanly = true, true, false
	if member.Sick {
		h.since = at
	}
	switch age := at - h.since; {
	case files == Always || files == EverySecond && age > syncTime:
		h.written, h.synced = true, true
	case files >= Appended && (acknowledgedIt || age > applyTime):
		h.written = true
	}
}

func (c *copies) strike(blow Blow, node int) {
	h, files := c.of(node), c.files[node]
	switch blow {
	case CleanStop:
		if h.memory && files != NoFiles {
			h.written, h.synced, h.stoppedCleanly = true, true, true
		}
	case PowerCut:
		h.written = h.synced
	case RollBack:
		c.forged = c.forged || h.synced && (files == Always || h.stoppedCleanly)
		*h = holding{}
	case Wipe:
		*h = holding{}
	}
	// The node's next run will load its files.
	h.memory, h.running = h.written, false
}

func (c *copies) configure(node int, files Files) {
	if h := c.holders[node]; h != nil && files < Appended && c.files[node] >= Appended {
		h.written, h.synced = false, false
	}
	c.files[node] = files
}

// save counts only without an append-only file, which a start would load in place of the snapshot.
func (c *copies) save(node int, from time.Duration) {
	if h := c.holders[node]; h != nil && h.running && h.since < from && c.files[node] < Appended {
		h.written, h.synced = true, true
	}
}

func (c *copies) survive() bool {
	for _, h := range c.holders {
		if h.memory || h.written {
			return true
		}
	}
	return false
}

// deceived reports whether the cluster can take rolled-back files for a complete copy.
func (c *copies) deceived() bool {
	return c.forged && !slices.ContainsFunc(c.inSync, func(m Member) bool { return c.of(m.Node).running })
}
