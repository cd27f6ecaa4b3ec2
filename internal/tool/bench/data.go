package bench

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"

	"github.com/sluice/sluice/internal/redis/resp"
)

// All data is a function of an index, so any reply can be checked without
// keeping a copy.
const (
	nameBytes       = 16 // of a key, a field or a member
	plainValueBytes = 32
	fieldValueBytes = 16

	keyPrefix    = "key:"
	memberPrefix = "mem:"

	// loadBatch is the number of elements in one loading command.
	loadBatch = 500
	// checkSamples is how many elements are read back where all would take long.
	checkSamples = 5000
)

// nameOf is a four-byte prefix and twelve digits.
func nameOf(prefix string, i int) (name [nameBytes]byte) {
	copy(name[:], prefix)
	for at := nameBytes - 1; at >= len(prefix); at-- {
		name[at] = byte('0' + i%10)
		i /= 10
	}
	return name
}

// scramble is the output function of the SplitMix64 generator.
func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// valueOf looks random, so that compression gains nothing from it.
func valueOf(i int) (value [plainValueBytes]byte) {
	var raw [plainValueBytes / 2]byte
	binary.LittleEndian.PutUint64(raw[:], scramble(2*uint64(i)+1))
	binary.LittleEndian.PutUint64(raw[8:], scramble(2*uint64(i)+2))
	hex.Encode(value[:], raw[:])
	return value
}

// scoreOf puts members in an order unrelated to that of their insertion.
func scoreOf(i int) int64 { return int64(scramble(uint64(i)+1) >> 24) }

func appendName(dst []byte, prefix string, i int) []byte {
	name := nameOf(prefix, i)
	return resp.AppendBulk(dst, name[:])
}

func appendValue(dst []byte, i, size int) []byte {
	value := valueOf(i)
	return resp.AppendBulk(dst, value[:size])
}

// appendWords opens a command of words plus more arguments still to come.
func appendWords(dst []byte, more int, words ...string) []byte {
	dst = resp.AppendArray(dst, len(words)+more)
	for _, word := range words {
		dst = resp.AppendBulkString(dst, word)
	}
	return dst
}

// elements says how to load one kind of data.
type elements struct {
	command  string
	argsEach int
	encode   func(dst []byte, i int) []byte
}

var (
	plainKeys = elements{"MSET", 2, func(dst []byte, i int) []byte {
		return appendValue(appendName(dst, keyPrefix, i), i, plainValueBytes)
	}}
	hashFields = elements{"HSET", 2, func(dst []byte, i int) []byte {
		return appendValue(appendName(dst, memberPrefix, i), i, fieldValueBytes)
	}}
	setMembers = elements{"SADD", 1, func(dst []byte, i int) []byte {
		return appendName(dst, memberPrefix, i)
	}}
	scoredMembers = elements{"ZADD", 2, func(dst []byte, i int) []byte {
		return appendName(resp.AppendBulkInt(dst, scoreOf(i)), memberPrefix, i)
	}}
	listItems = elements{"RPUSH", 1, func(dst []byte, i int) []byte {
		return appendValue(dst, i, plainValueBytes)
	}}
)

// span is the indexes from first up to first+count.
type span struct{ first, count int }

// load stores a span of elements, under key if the command takes one.
func (s *target) load(kind elements, all span, key ...string) error {
	words, size := append([]string{kind.command}, key...), loadBatch
	if s.inCluster && len(key) == 0 {
		size = 1
	}
	err := s.Pipeline((all.count+size-1)/size, func(dst []byte, batch int) []byte {
		from, to := batch*size, min(all.count, (batch+1)*size)
		dst = appendWords(dst, (to-from)*kind.argsEach, words...)
		for i := from; i < to; i++ {
			dst = kind.encode(dst, all.first+i)
		}
		return dst
	}, nil)
	if err != nil {
		return fmt.Errorf("loading with %s: %w", kind.command, err)
	}
	return nil
}

// lookup says how to read one element back, and what to expect.
type lookup struct {
	command string
	prefix  string
	want    func(i int) string
}

var (
	getKey    = lookup{"GET", keyPrefix, func(i int) string { value := valueOf(i); return string(value[:]) }}
	getField  = lookup{"HGET", memberPrefix, func(i int) string { value := valueOf(i); return string(value[:fieldValueBytes]) }}
	getMember = lookup{"SISMEMBER", memberPrefix, func(int) string { return "1" }}
	getScore  = lookup{"ZSCORE", memberPrefix, func(i int) string { return strconv.FormatInt(scoreOf(i), 10) }}
)

// sample returns indexes spread evenly over the span, both ends included.
func (all span) sample() []int {
	indexes := make([]int, min(all.count, checkSamples))
	for i := range indexes {
		indexes[i] = all.first + i*(all.count-1)/max(1, len(indexes)-1)
	}
	return indexes
}

// check reads elements back, from key if the command takes one.
func (s *target) check(how lookup, indexes []int, key ...string) error {
	words := append([]string{how.command}, key...)
	return s.Pipeline(len(indexes), func(dst []byte, n int) []byte {
		return appendName(appendWords(dst, 1, words...), how.prefix, indexes[n])
	}, func(n int, reply resp.Reply) error {
		if want := how.want(indexes[n]); reply.Text != want {
			return fmt.Errorf("wrong data: %s of %s gave %v, not %q", how.command, nameOf(how.prefix, indexes[n]), reply, want)
		}
		return nil
	})
}

// encodedBytes is the size of a 16-byte string in a reply.
const encodedBytes = len("$16\r\n") + nameBytes + len("\r\n")

// listing is the reply that a command should give: a span of names in any order.
type listing struct {
	span
	prefix     string
	withValues bool // each name is followed by its hash value
	byScore    bool // the order is that of scoreOf
}

func (l listing) strings() int {
	if l.withValues {
		return 2 * l.count
	}
	return l.count
}

// check verifies every byte of a captured reply.
func (l listing) check(body []byte) error {
	seen := make([]bool, l.count)
	var want []byte
	var lastScore int64
	for len(body) > 0 {
		digits := body[len("$16\r\n")+len(l.prefix) : encodedBytes-len("\r\n")]
		i, _ := strconv.Atoi(string(digits)) // a bad number fails the comparison below
		if want = appendName(want[:0], l.prefix, i); l.withValues {
			want = appendValue(want, i, fieldValueBytes)
		}
		switch {
		case !bytes.HasPrefix(body, want) || i < l.first || i >= l.first+l.count:
			return fmt.Errorf("wrong data: the reply has %q", body[:min(len(body), len(want))])
		case seen[i-l.first]:
			return fmt.Errorf("wrong data: the reply has %s twice", nameOf(l.prefix, i))
		case l.byScore && scoreOf(i) < lastScore:
			return fmt.Errorf("wrong data: %s is out of order", nameOf(l.prefix, i))
		}
		seen[i-l.first], lastScore, body = true, scoreOf(i), body[len(want):]
	}
	return nil
}
