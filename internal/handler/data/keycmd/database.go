package keycmd

import (
	"math"

	"github.com/sluice/sluice/internal/engine/command"
)

func hasDatabase(c *command.Call, db int64) bool {
	return db >= 0 && db < int64(c.Keyspace().Databases())
}

// parseDatabase parses the destination of MOVE or COPY.
func parseDatabase(c *command.Call, i int) (int, bool) {
	db, ok := c.IntIn(i, math.MinInt32, math.MaxInt32, "")
	if ok && !hasDatabase(c, db) {
		c.Out.Error(command.ErrNoSuchDatabase)
		return 0, false
	}
	return int(db), ok
}

func dbSize(c *command.Call) { c.Out.Int(c.Tx.Size()) }

func flushDB(c *command.Call)  { flush(c, c.Tx.DB(), c.Tx.DB()+1) }
func flushAll(c *command.Call) { flush(c, 0, c.Keyspace().Databases()) }

func flush(c *command.Call, from, to int) {
	lazy := c.Config().LazyFreeUserFlush
	if len(c.Args) > 1 {
		if lazy = c.Is(1, "async"); len(c.Args) > 2 || !lazy && !c.Is(1, "sync") {
			c.Out.Error(command.ErrSyntax)
			return
		}
	}
	for db := from; db < to; db++ {
		c.Tx.Flush(db, lazy)
	}
	c.Out.OK()
}

func swapDB(c *command.Call) {
	if c.Config().ClusterEnabled {
		c.Out.Error("ERR SWAPDB is not allowed in cluster mode")
		return
	}
	first, ok := c.IntIn(1, math.MinInt32, math.MaxInt32, "ERR invalid first DB index")
	if !ok {
		return
	}
	second, ok := c.IntIn(2, math.MinInt32, math.MaxInt32, "ERR invalid second DB index")
	if !ok {
		return
	}
	if !hasDatabase(c, first) || !hasDatabase(c, second) {
		c.Out.Error(command.ErrNoSuchDatabase)
		return
	}
	c.Tx.SwapDatabases(int(first), int(second))
	c.Out.OK()
}
