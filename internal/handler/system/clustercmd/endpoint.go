package clustercmd

import (
	"cmp"
	"net"
	"strconv"

	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/engine/command"
)

// location is a node's address as one client should be told it.
type location struct {
	ip, hostname string
	port         int
	// endpoint is the preferred way to name the node. Empty means the host that
	// the client is talking to.
	endpoint string
}

// locate picks the address that suits the listener the client came in by.
func locate(c *command.Call, node topology.Node) location {
	settings, conn := c.Config(), c.Client.Conn
	at := location{ip: node.IP, hostname: node.Hostname, port: node.Port}
	if local, ok := conn.LocalAddr().(*net.TCPAddr); ok {
		if host, port, err := net.SplitHostPort(node.External); err == nil && local.Port == settings.ClusterExternalPort {
			number, _ := strconv.Atoi(port) // checked where it was configured
			return location{ip: host, port: number, endpoint: host}
		}
		// Only a node on its own does not know its address.
		at.ip = cmp.Or(at.ip, local.IP.String())
	}
	if conn.IsTLS() {
		at.port = cmp.Or(node.TLSPort, node.Port)
	}
	switch settings.ClusterPreferredEndpointType {
	case "ip":
		at.endpoint = at.ip
	case "hostname":
		at.endpoint = cmp.Or(at.hostname, "?")
	}
	return at
}

// isSamePlace reports whether a client that is sent to either location comes to the same port.
func (l location) isSamePlace(other location) bool {
	if l.endpoint == "" || l.endpoint == "?" {
		return l.ip == other.ip && l.port == other.port
	}
	return l.endpoint == other.endpoint && l.port == other.port
}
