package bench

import (
	"cmp"
	"math/rand/v2"
	"strconv"

	"github.com/sluice/sluice/internal/redis/resp"
)

// smallItems is a row for the memory of one kind of item, in many small keys.
type smallItems struct {
	row Row
	// count is at scale 1, and one command stores inCommand of them.
	count, inCommand, inKey int
	store                   func(dst []byte, key int) []byte
	// length, if set, is the command that counts a key's items.
	length string
}

func smallItemWorkloads() (all []workload) {
	const prefix = "item:"
	// numbers fills a key with one command, in which each item has so many words.
	numbers := func(name string, items int, item func(dst []byte, place int) []byte, words int) func([]byte, int) []byte {
		return func(dst []byte, key int) []byte {
			dst = appendOn(dst, items*words, name, prefix, key)
			for place := range items {
				dst = item(dst, place)
			}
			return dst
		}
	}
	number := func(dst []byte, limit int) []byte { return appendKey(dst, "", rand.IntN(limit)) }
	for _, items := range []smallItems{
		{memoryRow("stream-entry-bytes", "stream entry with two short numeric fields", 0.95), 1_000_000, 1, 1000, func(dst []byte, key int) []byte {
			dst = number(appendOn(dst, 3, "XADD", prefix, key, "*", "sensor"), 100)
			return number(resp.AppendBulkString(dst, "reading"), 10_000)
		}, "XLEN"},
		{memoryRow("int-set-bytes", "member of a set of 100 small integers", 0.95), 5_000_000, 100, 100,
			numbers("SADD", 100, func(dst []byte, place int) []byte { return appendKey(dst, "", place*300+rand.IntN(300)) }, 1), "SCARD"},
		{memoryRow("small-zset-bytes", "member of a sorted set of 20, integer scores", 0.9), 2_000_000, 20, 20,
			numbers("ZADD", 20, func(dst []byte, place int) []byte { return appendKey(number(dst, 10_000), "user:", place) }, 2), "ZCARD"},
		{memoryRow("int-hash-bytes", "field of a hash of 200, integer values", 0.9), 2_000_000, 200, 200,
			numbers("HSET", 200, func(dst []byte, place int) []byte { return number(appendKey(dst, "field:", place), 10_000) }, 2), "HLEN"},
		{memoryRow("int-list-bytes", "element of a list of 20 integers", 0.6), 2_000_000, 20, 20,
			numbers("RPUSH", 20, func(dst []byte, _ int) []byte { return number(dst, 1_000_000) }, 1), "LLEN"},
		{memoryRow("counter-bytes", "counter", 0.5), 1_000_000, 1, 1,
			func(dst []byte, key int) []byte { return number(appendOn(dst, 1, "INCRBY", prefix, key), 1_000_000) }, "EXISTS"},
		{memoryRow("expiring-key-bytes", "key with an expiry", 0.5), 1_000_000, 1, 1, func(dst []byte, key int) []byte {
			value := valueOf(key)
			dst = resp.AppendBulkInt(appendName(appendWords(dst, 3, "SETEX"), keyPrefix, key), 3600)
			return resp.AppendBulk(dst, value[:])
		}, ""},
	} {
		all = append(all, workload{[]Row{items.row}, onEmptyServer(func(t *trial, s *target) error {
			keys := t.scaled(items.count) / items.inKey
			return t.loadWeighing(items.row, s, keys*items.inKey, func() error {
				err := s.Pipeline(keys*items.inKey/items.inCommand, func(dst []byte, i int) []byte { return items.store(dst, i*items.inCommand/items.inKey) }, nil)
				if err == nil && items.length != "" {
					err = s.expect(items.inKey, items.length, prefix+strconv.Itoa(keys-1))
				}
				return cmp.Or(err, s.expect(keys, "DBSIZE"))
			})
		})})
	}
	return all
}
