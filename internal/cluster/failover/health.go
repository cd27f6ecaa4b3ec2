package failover

// health is a node's watch over its own files.
type health struct {
	held int64
	// progressAt is the last time that the files got further, or had nothing to do.
	progressAt Instant
	// wellAt is the last time that the node was not sick.
	wellAt Instant
}

func (m *Member) watchHealth() {
	h, seen := &m.health, &m.seen
	if seen.Held != h.held || seen.Held >= seen.Position.Offset {
		h.held, h.progressAt = seen.Held, seen.Now
	}
	if m.sickness() == "" {
		h.wellAt = seen.Now
	}
}

// sickness says why this node makes a poor primary although it runs, or is empty.
func (m *Member) sickness() string {
	switch {
	case m.seen.DiskFault != "":
		return m.seen.DiskFault
	case m.seen.Now-m.health.progressAt > 2*m.seen.Timing.NodeTimeout:
		return "writes are waiting for its append-only file, which makes no progress"
	}
	return ""
}

// asksToBeReplaced is true for a primary that cannot help itself: it cannot get rid of
// a failed replica, or it is sick and has not managed to hand over.
func (m *Member) asksToBeReplaced() bool {
	return m.role.Duty == Lead && (m.role.Trouble != "" || m.seen.Now-m.health.wellAt > 2*m.seen.Timing.NodeTimeout)
}
