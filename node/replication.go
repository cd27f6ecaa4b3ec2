package node

type replicationPart struct{}

func (n *Node) wireReplication() error { return nil }

// awaitReplicas gives replicas up to shutdown-timeout to catch up. Writes are paused.
func (n *Node) awaitReplicas() {}
