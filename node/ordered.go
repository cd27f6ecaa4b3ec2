package node

func (n *Node) wireOrderedCommands() error { return nil }
