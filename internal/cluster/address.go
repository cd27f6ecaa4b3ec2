package cluster

import (
	"cmp"
	"net"
	"slices"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// ownAddress returns what this node announces.
func (a *Agent) ownAddress() topology.Address {
	c := a.opts.Config.Get()
	return topology.Address{
		IP:       cmp.Or(c.ClusterAnnounceIP, *a.ip.Load()),
		Port:     cmp.Or(c.ClusterAnnouncePort, c.Port, c.AnnouncedTLSPort()),
		TLSPort:  c.AnnouncedTLSPort(),
		BusPort:  cmp.Or(c.ClusterAnnounceBusPort, listenerAddress(a.opts.Listeners[0]).Port),
		Hostname: c.ClusterAnnounceHostname,
		External: c.ClusterAnnounceExternal,
		Seed:     *a.seed.Load(),
	}
}

func (a *Agent) busAddress() string {
	if address := a.ownAddress(); address.IP != "" {
		return address.Bus()
	}
	return ""
}

func listenerAddress(l net.Listener) *net.TCPAddr { return l.Addr().(*net.TCPAddr) }

// learnIP takes the address of a connection to another node as this node's own,
// if the bus listens there. Otherwise it takes the first that the bus is bound to.
func (a *Agent) learnIP(candidate net.IP) {
	listens := slices.ContainsFunc(a.opts.Listeners, func(l net.Listener) bool {
		bound := listenerAddress(l).IP
		return bound.IsUnspecified() || bound.Equal(candidate)
	})
	if candidate == nil || !listens {
		candidate = listenerAddress(a.opts.Listeners[0]).IP
	}
	var ip string
	if !candidate.IsUnspecified() {
		ip = candidate.String()
	}
	a.ip.Store(&ip)
}

// recallAddress keeps the address of the last run if the machine still has it.
// If not, as in a new container, it takes the one that leads to the other nodes.
func (a *Agent) recallAddress(self topology.NodeID, last *topology.State) {
	var node topology.Node
	if last != nil {
		node = last.Nodes[self]
	}
	a.seed.Store(&node.Seed)
	if last == nil || last.Cluster == "" {
		a.learnIP(nil)
		return
	}
	own := machineIPs()
	ip := net.ParseIP(node.IP)
	for _, other := range last.Nodes {
		if !slices.ContainsFunc(own, ip.Equal) {
			ip = sourceIPFor(net.ParseIP(other.IP))
		}
	}
	if i := slices.IndexFunc(own, net.IP.IsGlobalUnicast); ip == nil && i >= 0 {
		ip = own[i]
	}
	a.learnIP(ip)
}

func machineIPs() (ips []net.IP) {
	addresses, _ := net.InterfaceAddrs() // without them, the listeners' addresses serve
	for _, address := range addresses {
		if network, ok := address.(*net.IPNet); ok {
			ips = append(ips, network.IP)
		}
	}
	return ips
}

// sourceIPFor asks the routing table. Connecting a UDP socket sends nothing.
func sourceIPFor(target net.IP) net.IP {
	if target == nil {
		return nil
	}
	conn, err := net.DialUDP("udp", nil, &net.UDPAddr{IP: target, Port: 1})
	if err != nil {
		return nil
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).IP
}
