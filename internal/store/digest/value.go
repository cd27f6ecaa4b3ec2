package digest

import (
	"bytes"
	"fmt"
	"math"
	"strconv"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// typeCodes are Redis's numbers for the types.
var typeCodes = [...]uint32{
	value.KindString: 0, value.KindList: 1, value.KindSet: 2, value.KindZSet: 3, value.KindHash: 4, value.KindStream: 6,
}

func (h *hasher) addValue(v *value.Value, expires bool) {
	h.chainNumber(typeCodes[v.Kind()])
	switch v.Kind() {
	case value.KindString:
		h.addText(v.Text())
	case value.KindList:
		for element := range v.List().All() {
			h.chain(element)
		}
	case value.KindSet:
		for member := range v.Set().All() {
			h.toggle(member)
		}
	case value.KindZSet:
		for member, score := range v.ZSet().All() {
			h.addPair(member, scoreText(score), false)
		}
	case value.KindHash:
		for field, data := range v.Hash().All() {
			h.addPair(field, data, v.Hash().Expiry(field) != 0)
		}
	case value.KindStream:
		h.addStream(v.Stream())
	}
	if expires {
		h.toggle([]byte("!!expire!!"))
	}
}

func (h *hasher) addText(text *value.Text) {
	if short, ok := text.Short(); ok {
		h.chain(short)
	} else {
		h.chainSum(h.sumOfPieces(text.Pieces(0, text.Len())))
	}
}

func (h *hasher) addPair(name, data []byte, expires bool) {
	pair := hasher{pacer: h.pacer}
	pair.chain(name)
	pair.chain(data)
	if expires {
		pair.toggle([]byte("!!hexpire!!"))
	}
	h.toggle(pair.sum[:])
}

func (h *hasher) addStream(stream *value.Stream) {
	for entry := range stream.All() {
		h.chain(fmt.Appendf(nil, "%d.%d", entry.ID.Millis, entry.ID.Seq))
		for field, data := range entry.All() {
			h.chain(field)
			h.chain(data)
		}
	}
}

// scoreText differs from a reply in that a whole number has no more digits than
// it needs, and gets an exponent if it ends in eight zeros.
func scoreText(score float64) []byte {
	if score != math.Trunc(score) || math.Abs(score) > 1<<62 {
		return resp.AppendDouble(nil, score)
	}
	text := strconv.AppendFloat(nil, score, 'f', -1, 64)
	if !bytes.HasSuffix(text, []byte("00000000")) {
		return text
	}
	return bytes.Replace(strconv.AppendFloat(nil, score, 'e', -1, 64), []byte("e+0"), []byte("e+"), 1)
}
