package reshard

import (
	"context"
	"encoding/json"
	"net"
)

// member finds a node by its id, by any address that the cluster has for it, or by any
// other at which it answers. The shard is nil if it is not in the cluster.
func (c *Cluster) member(ctx context.Context, layout Layout, name string) (Node, *Shard) {
	if node, shard := layout.find(name); shard != nil {
		return node, shard
	}
	if _, _, err := net.SplitHostPort(name); err != nil {
		return Node{}, nil
	}
	id := c.idInStatus(ctx, name)
	if id == "" {
		id = c.IDAt(ctx, name)
	}
	return layout.find(id)
}

// IDAt returns the id of the node that answers at an address, or "" if none does.
func (c *Cluster) IDAt(ctx context.Context, addr string) string {
	id, _ := c.do(ctx, queryTimeout, addr, "CLUSTER", "MYID").Text()
	return id
}

// idInStatus knows the addresses that status prints, which may be out of reach from here.
func (c *Cluster) idInStatus(ctx context.Context, addr string) string {
	var report struct {
		Shards []struct {
			Nodes []struct {
				ID, Addr     string
				ExternalAddr string `json:"external_addr"`
			}
		}
	}
	text, err := c.do(ctx, changeTimeout, c.informant, "SLUICE", "STATUS").Text()
	if err != nil || json.Unmarshal([]byte(text), &report) != nil {
		return "" // the user may lack the right to it
	}
	for _, shard := range report.Shards {
		for _, node := range shard.Nodes {
			if node.Addr == addr || node.ExternalAddr == addr {
				return node.ID
			}
		}
	}
	return ""
}

// shardOf returns the shard that any of its nodes names, since roles change under a script.
func (c *Cluster) shardOf(ctx context.Context, layout Layout, name string) (*Shard, error) {
	if _, shard := c.member(ctx, layout, name); shard != nil {
		return shard, nil
	}
	return nil, refuse("%s is not a node of the cluster", name)
}
