package node

type migrationPart struct{}

func (n *Node) wireMigration() error { return nil }
