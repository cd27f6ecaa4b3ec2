package node

type adminPart struct{}

func (n *Node) wireAdmin() error { return nil }

// Addr returns the address at which the node serves clients.
func (n *Node) Addr() string { return "" }
