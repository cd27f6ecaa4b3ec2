package replcmd

import (
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/replication"
)

const maxHostBytes = 255

func (h handlers) replicaOf(c *command.Call) {
	switch {
	case c.Config().ClusterEnabled:
		c.Out.Error("ERR REPLICAOF not allowed in cluster mode.")
	case h.node.Status().Failover != replication.FailoverNone:
		c.Out.Error("ERR REPLICAOF not allowed while failing over.")
	case c.Is(1, "no") && c.Is(2, "one"):
		h.node.Promote("")
		c.Out.OK()
	default:
		h.follow(c)
	}
}

func (h handlers) follow(c *command.Call) {
	port, ok := c.IntIn(2, 0, math.MaxUint16, "ERR Invalid master port")
	if !ok {
		return
	}
	switch host := string(c.Args[1]); {
	case host == "" || len(host) > maxHostBytes || strings.ContainsFunc(host, isForeignToHosts):
		c.Out.Error("ERR Invalid master host: expected a name or an address")
	case h.node.Follow(replication.Source{Addr: net.JoinHostPort(host, strconv.FormatInt(port, 10))}):
		c.Out.OK()
	default:
		c.Out.Simple("OK Already connected to specified master")
	}
}

func isForeignToHosts(r rune) bool {
	isAlphanumeric := r >= '0' && r <= '9' || r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z'
	return !isAlphanumeric && !strings.ContainsRune(".-:%_", r)
}

func (h handlers) failover(c *command.Call) {
	switch {
	case c.Config().ClusterEnabled:
		c.Out.Error("ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.")
	case len(c.Args) == 2 && c.Is(1, "abort"):
		if h.node.AbortFailover() {
			c.Out.OK()
		} else {
			c.Out.Error("ERR No failover in progress.")
		}
	default:
		options, ok := parseFailover(c)
		if !ok {
			return
		}
		if err := h.node.StartFailover(options); err != nil {
			c.Out.Error(err.Error())
		} else {
			c.Out.OK()
		}
	}
}

func parseFailover(c *command.Call) (options replication.FailoverOptions, ok bool) {
	for i := 1; i < len(c.Args); i++ {
		switch {
		case c.Is(i, "timeout") && i+1 < len(c.Args) && options.Timeout == 0:
			i++
			millis, ok := c.Int(i)
			if !ok {
				return options, false
			}
			if millis <= 0 {
				c.Out.Error("ERR FAILOVER timeout must be greater than 0")
				return options, false
			}
			options.Timeout = time.Duration(min(millis, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
		case c.Is(i, "to") && i+2 < len(c.Args) && options.Host == "" && len(c.Args[i+1]) > 0:
			i += 2
			port, ok := c.Int(i)
			if !ok {
				return options, false
			}
			options.Host, options.Port = string(c.Args[i-1]), int(port)
		case c.Is(i, "force") && !options.Force:
			options.Force = true
		default:
			c.Out.Error(command.ErrSyntax)
			return options, false
		}
	}
	return options, true
}

func (h handlers) role(c *command.Call) {
	status, out := h.node.Status(), c.Out
	if !status.Primary {
		host, port := splitAddr(status.Source.Addr)
		offset := int64(-1)
		if status.Link == replication.LinkUp {
			offset = status.Position.Offset
		}
		out.Array(5)
		out.BulkString("slave")
		out.BulkString(host)
		out.Int(port)
		out.BulkString(string(status.Link))
		out.Int(offset)
		return
	}
	var online []replication.Replica
	for _, replica := range status.Replicas {
		if replica.State == replication.ReplicaOnline {
			online = append(online, replica)
		}
	}
	out.Array(3)
	out.BulkString("master")
	out.Int(status.Position.Offset)
	out.Array(len(online))
	for _, replica := range online {
		out.Array(3)
		out.BulkString(replica.IP)
		out.BulkInt(int64(replica.Port))
		out.BulkInt(max(replica.Applied, 0))
	}
}

// splitAddr gives zero values for a node that follows nobody.
func splitAddr(addr string) (host string, port int64) {
	host, digits, _ := net.SplitHostPort(addr)
	port, _ = strconv.ParseInt(digits, 10, 64)
	return host, port
}
