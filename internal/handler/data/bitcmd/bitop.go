package bitcmd

import (
	"bytes"
	"encoding/binary"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

const (
	// chunkBytes is a multiple of eight, and by default one page of a long string.
	chunkBytes = value.MaxShortBytes
	// combinedBytesPerStep is about as much work as visiting an element.
	combinedBytesPerStep = 256
)

type operator uint8

const (
	and operator = iota
	or
	xor
	not
	operatorCount
)

var operatorNames = [operatorCount]string{"and", "or", "xor", "not"}

func bitOp(c *command.Call) {
	op, keys := and, c.Args[3:]
	for op < operatorCount && !c.Is(1, operatorNames[op]) {
		op++
	}
	switch {
	case op == operatorCount:
		c.Out.Error(command.ErrSyntax)
		return
	case op == not && len(keys) != 1:
		c.Out.Error("ERR BITOP NOT must be called with a single source key.")
		return
	}
	sources, ok := c.ReadAll(keys, value.KindString)
	if !ok {
		return
	}
	length := 0
	for i := range sources {
		length = max(length, sources[i].Len())
	}
	// Where all sources are sparse, so is the result, unless it is their opposite.
	resultBytes := int64(length)
	if op != not {
		resultBytes = min(resultBytes, command.TotalBytes(sources))
	}
	if !c.MayBuild(resultBytes) {
		return
	}
	result := c.BuildAside(keys, sources, len(sources)*(1+length/combinedBytesPerStep), func(sources []value.Value) value.Value {
		return op.combine(c.Store(), sources, length)
	})
	c.StoreResult(c.Args[2], result, keyspace.ClassString, "set")
}

// combine pads the shorter sources with zeros.
func (op operator) combine(store *value.Store, sources []value.Value, length int) value.Value {
	result := store.New(value.KindString)
	size := min(chunkBytes, (length+7)&^7)
	chunk, operand := make([]byte, size), make([]byte, size)
	var pacer pace.Pacer
	for at := 0; at < length; at += size {
		clear(chunk[sources[0].Text().ReadAt(chunk, at):])
		if op == not {
			op.apply(chunk, chunk)
		}
		for i := 1; i < len(sources); i++ {
			clear(operand[sources[i].Text().ReadAt(operand, at):])
			op.apply(chunk, operand)
			pacer.Steps(size / bytesPerStep)
		}
		// Zeros that are left out take no memory, so a sparse bitmap stays sparse.
		if used := chunk[:min(size, length-at)]; bytes.Count(used, []byte{0}) < len(used) {
			result.Text().WriteAt(used, at)
		}
		pacer.Steps(2 * size / bytesPerStep)
	}
	result.Text().WriteAt(nil, length)
	return result
}

func (op operator) apply(chunk, operand []byte) {
	for i := 0; i+8 <= len(chunk); i += 8 {
		a, b := binary.LittleEndian.Uint64(chunk[i:]), binary.LittleEndian.Uint64(operand[i:])
		switch op {
		case and:
			a &= b
		case or:
			a |= b
		case xor:
			a ^= b
		default:
			a = ^b
		}
		binary.LittleEndian.PutUint64(chunk[i:], a)
	}
}
