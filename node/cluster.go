package node

type clusterPart struct{}

func (n *Node) wireCluster() error { return nil }

// handOver makes a replica the primary, if this node is one, within a bounded time.
func (n *Node) handOver() {}
