package bitcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

func getBit(c *command.Call) {
	bit := field{width: 1}
	if !bit.parseOffset(c, 2, false) {
		return
	}
	if v, ok := c.Read(c.Args[1], value.KindString); ok {
		c.Out.Int(bit.get(v.Text()))
	}
}

func setBit(c *command.Call) {
	key, bit := c.Args[1], field{width: 1}
	if !bit.parseOffset(c, 2, false) {
		return
	}
	next, ok := c.IntIn(3, 0, 1, "ERR bit is not an integer or out of range")
	if !ok {
		return
	}
	v, ok := c.Read(key, value.KindString)
	if !ok {
		return
	}
	previous := bit.get(v.Text())
	if next != previous || bit.endByte() > v.Len() {
		bit.set(c.EditText(key, bit.endByte()), next)
		c.Changed(key, keyspace.ClassString, "setbit")
	}
	c.Out.Int(previous)
}
