package node

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/info"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/lazyfree"
)

func (n *Node) wireEngine() error {
	n.free = lazyfree.Start()
	n.keys = keyspace.New(n.config, n.free)
	n.commands = command.NewDispatcher(n.keys, n.config)
	n.info.Add(info.Stats, func(f *info.Fields) {
		counts := n.keys.Counts()
		f.Int("expired_keys", counts.Expired)
		f.Int("expired_subkeys", counts.ExpiredFields)
		f.Int("evicted_keys", counts.Evicted)
		f.Int("keyspace_hits", counts.Hits)
		f.Int("keyspace_misses", counts.Misses)
	})
	n.info.OnReset(n.keys.ResetCounts)
	n.info.OnReset(n.free.ResetStats)
	n.at(closeEngine, func() error {
		n.keys.Stop()
		n.free.Stop()
		n.keys.Close()
		return nil
	})
	return nil
}
