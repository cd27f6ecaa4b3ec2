package reshard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sluice/sluice/slots"
)

// HotKey is a key, and what it has cost at least.
type HotKey struct {
	Name string     `json:"key"`
	DB   int        `json:"db"`
	Slot slots.Slot `json:"slot"`
	// Node is the primary of the key's shard. Reads on its replicas count too.
	Node      string `json:"node"`
	Commands  int64  `json:"commands"`
	CPUMicros int64  `json:"cpu_usec"`
	BytesIn   int64  `json:"bytes_in"`
	BytesOut  int64  `json:"bytes_out"`
}

// Hottest is the keys that got the most commands in some time, hottest first.
type Hottest struct {
	Seconds float64 `json:"seconds"`
	// Commands is the sum for all keys.
	Commands int64    `json:"commands"`
	Keys     []HotKey `json:"keys"`
	// Missing has the addresses of the nodes that did not answer.
	Missing []string `json:"missing"`
}

// Hottest watches all nodes of a cluster at once, or a standalone server.
func (c *Cluster) Hottest(ctx context.Context, count int, duration time.Duration) (Hottest, error) {
	hottest := Hottest{Seconds: duration.Seconds(), Keys: []HotKey{}, Missing: []string{}}
	layout, err := c.layoutOrStandalone(ctx)
	if err != nil {
		return hottest, err
	}
	nodes := layout.nodes()
	replies := make([]record, len(nodes))
	group, watching := errgroup.WithContext(ctx)
	for i, node := range nodes {
		if node.Down {
			continue
		}
		client := c.at(node.Addr)
		group.Go(func() error {
			ctx, cancel := context.WithTimeout(watching, duration+queryTimeout)
			defer cancel()
			reply, err := client.Do(ctx, "SLUICE", "HOTKEYS", duration.Milliseconds(), "LIMIT", min(2*count, MaxListedKeys)).Result()
			if err == nil {
				replies[i] = recordOf(reply)
			} else if isReply(err) || len(nodes) == 1 {
				return fmt.Errorf("%s: %w", node.Addr, err)
			}
			return nil // it has died, and the cluster has yet to notice
		})
	}
	if err := cmp.Or(group.Wait(), ctx.Err()); err != nil {
		return hottest, err
	}
	if !slices.ContainsFunc(replies, func(reply record) bool { return reply != nil }) {
		return hottest, errors.New("no node answers at the address that the cluster gives for it")
	}
	for i, reply := range replies {
		if reply == nil {
			hottest.Missing = append(hottest.Missing, nodes[i].Addr)
			continue
		}
		_, shard := layout.find(nodes[i].Addr)
		hottest.add(reply, shard.Primary.Addr)
	}
	slices.SortFunc(hottest.Keys, func(a, b HotKey) int { return cmp.Or(cmp.Compare(b.Commands, a.Commands), cmp.Compare(a.Name, b.Name)) })
	hottest.Keys = hottest.Keys[:min(count, len(hottest.Keys))]
	return hottest, nil
}

// add merges one node's sample.
func (h *Hottest) add(reply record, primary string) {
	h.Commands += reply.number("commands")
	listed, _ := reply["keys"].([]any)
	for _, item := range listed {
		fields := recordOf(item)
		name, db, load := fields.text("key"), int(fields.number("db")), fields.load()
		i := slices.IndexFunc(h.Keys, func(k HotKey) bool { return k.Name == name && k.DB == db })
		if i < 0 {
			i, h.Keys = len(h.Keys), append(h.Keys, HotKey{Name: name, DB: db, Slot: slots.Slot(fields.number("slot")), Node: primary})
		}
		key := &h.Keys[i]
		key.Commands += load.Commands
		key.CPUMicros += load.Time.Microseconds()
		key.BytesIn += load.BytesIn
		key.BytesOut += load.BytesOut
	}
}
