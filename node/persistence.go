package node

type persistencePart struct{}

func (n *Node) wirePersistence() error { return nil }

// saveForShutdown writes the last snapshot and syncs the AOF. Writes are paused.
func (n *Node) saveForShutdown(shutdownOptions) error { return nil }
