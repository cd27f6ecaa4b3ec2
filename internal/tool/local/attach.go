package local

// Attach returns a cluster of servers that something else runs. They can be
// asked and waited for, but not signalled, and they have no logs here.
func Attach(nodes []Options, running func(index int) bool) *Cluster {
	c := &Cluster{}
	for i, options := range nodes {
		c.Nodes = append(c.Nodes, &Server{Options: options, running: func() bool { return running(i) }})
	}
	return c
}
