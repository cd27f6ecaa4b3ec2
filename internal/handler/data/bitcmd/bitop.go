package bitcmd

import (
	"bytes"
	"encoding/binary"
	"strings"
	"sync"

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
	// The next three set the first source against the union of the others.
	onlyInFirst
	onlyInOthers
	inFirstAndOthers
	inExactlyOne
	operatorCount
)

var operatorNames = [operatorCount]string{"and", "or", "xor", "not", "diff", "diff1", "andor", "one"}

func (op operator) singlesOutFirst() bool { return op >= onlyInFirst && op <= inFirstAndOthers }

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
	case op.singlesOutFirst() && len(keys) < 2:
		c.Out.Errorf("ERR BITOP %s must be called with at least two source keys.", strings.ToUpper(operatorNames[op]))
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
	room := workRooms.Get().(*workRoom)
	defer workRooms.Put(room)
	result := c.BuildAside(keys, sources, len(sources)*(1+length/combinedBytesPerStep), func(sources []value.Value) value.Value {
		return op.combine(c.Store(), sources, length, room)
	})
	switch {
	case op <= not: // older replicas know no other
	case length > 0:
		c.LogText(c.Args[2], &result)
	default:
		if old := c.Tx.Peek(c.Args[2]); old.Exists() {
			c.Effect("DEL", 1).Bytes(c.Args[2])
		}
	}
	c.StoreResult(c.Args[2], result, keyspace.ClassString, "set")
}

// workRoom holds a chunk of the result, of a source, and of the other sources.
type workRoom [3][chunkBytes]byte

var workRooms = sync.Pool{New: func() any { return new(workRoom) }}

// combine pads the shorter sources with zeros. A short result is an alias of room.
func (op operator) combine(store *value.Store, sources []value.Value, length int, room *workRoom) value.Value {
	result := store.New(value.KindString)
	size := min(chunkBytes, (length+7)&^7)
	// others is the union of the later sources or, for inExactlyOne, the bits that were seen twice.
	chunk, operand, others := room[0][:size], room[1][:size], room[2][:size]
	clear(others)
	var pacer pace.Pacer
	for at := 0; at < length; at += size {
		clear(chunk[sources[0].Text().ReadAt(chunk, at):])
		if op == not {
			op.apply(chunk, chunk)
		}
		for i := 1; i < len(sources); i++ {
			clear(operand[sources[i].Text().ReadAt(operand, at):])
			op.include(chunk, others, operand)
			pacer.Steps(size / bytesPerStep)
		}
		if op > not {
			op.apply(chunk, others)
			clear(others)
		}
		// Zeros that are left out take no memory, so a sparse bitmap stays sparse.
		if used := chunk[:min(size, length-at)]; bytes.Count(used, []byte{0}) < len(used) {
			if len(used) == length {
				return store.NewText(used)
			}
			result.Text().WriteAt(used, at)
		}
		pacer.Steps(2 * size / bytesPerStep)
	}
	result.Text().WriteAt(nil, length)
	return result
}

// include takes in the operand, which is of a source after the first.
func (op operator) include(chunk, others, operand []byte) {
	switch {
	case op.singlesOutFirst():
		or.apply(others, operand)
	case op == inExactlyOne:
		xor.apply(chunk, operand)
		onlyInFirst.apply(operand, chunk) // leaves the bits that have just been cleared
		or.apply(others, operand)
	default:
		op.apply(chunk, operand)
	}
}

func (op operator) apply(chunk, operand []byte) {
	for i := 0; i+8 <= len(chunk); i += 8 {
		a, b := binary.LittleEndian.Uint64(chunk[i:]), binary.LittleEndian.Uint64(operand[i:])
		switch op {
		case and, inFirstAndOthers:
			a &= b
		case or:
			a |= b
		case xor:
			a ^= b
		case onlyInFirst, inExactlyOne:
			a &^= b
		case onlyInOthers:
			a = b &^ a
		default:
			a = ^b
		}
		binary.LittleEndian.PutUint64(chunk[i:], a)
	}
}
