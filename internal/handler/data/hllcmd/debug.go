package hllcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/hyperloglog"
)

func debug(c *command.Call) {
	sketch, exists, ok := read(c, c.Args[2])
	if !ok {
		return
	}
	c.Tx.Long()
	switch {
	case !exists:
		c.Out.Error("ERR The specified key does not exist")
	case c.Is(1, "encoding") && sketch.IsDense():
		c.Out.Simple("dense")
	case c.Is(1, "encoding"):
		c.Out.Simple("sparse")
	case c.Is(1, "decode") && sketch.IsDense():
		c.Out.Error("ERR HLL encoding is not sparse")
	case c.Is(1, "decode"):
		c.Out.BulkString(sketch.Runs())
	case c.Is(1, "todense"):
		if converted, ok := storeDense(c, &sketch); ok {
			c.Flag(converted)
		}
	case c.Is(1, "getreg"):
		if _, ok := storeDense(c, &sketch); ok {
			replyRegisters(c, &sketch)
		}
	default:
		c.Out.Errorf("ERR Unknown PFDEBUG subcommand '%s'", command.Echo(c.Args[1]))
	}
}

func storeDense(c *command.Call, sketch *hyperloglog.Sketch) (converted, ok bool) {
	converted, err := sketch.MakeDense()
	if err != nil {
		c.Out.Error(errCorrupt)
		return false, false
	}
	if converted {
		write(c, c.Args[2], sketch, "")
		c.Effect("SET", 3).Bytes(c.Args[2]).Bytes(sketch.Bytes()).String("KEEPTTL")
	}
	return converted, true
}

func replyRegisters(c *command.Call, dense *hyperloglog.Sketch) {
	var registers hyperloglog.Registers
	_ = registers.Include(dense) // only a sparse one can be corrupt
	c.Out.Array(len(registers))
	for _, rank := range &registers {
		c.Out.Int(int64(rank))
	}
}

func selfTest(c *command.Call) { c.ReplyOutcome(hyperloglog.SelfTest()) }
