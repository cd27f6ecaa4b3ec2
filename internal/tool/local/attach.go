package local

// Attach returns a cluster of servers that something else runs. They can be
// asked and waited for, but not signalled, and they have no logs here.
func Attach(nodes []Options, running func(index int) bool) *Cluster {
	c := &Cluster{}
	for _, options := range nodes {
		c.Nodes = append(c.Nodes, &Server{Options: options})
	}
	c.RunElsewhere(running)
	return c
}

// RunElsewhere leaves the starting and ending of a new cluster's servers to the caller, as Attach does.
func (c *Cluster) RunElsewhere(running func(index int) bool) {
	for i, node := range c.Nodes {
		node.running = func() bool { return running(i) }
	}
}
