package node

func (n *Node) wireDataCommands() error { return nil }
