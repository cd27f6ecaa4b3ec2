package persistcmd_test

import (
	"encoding/binary"
	"hash/crc64"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
)

const footerBytes = 10

var jones = crc64.MakeTable(0x95ac9329ac4bc9b5)

// sealed gives a value the footer of a payload, so that the checksum does not stop the fuzzer.
func sealed(body []byte) []byte {
	payload := binary.LittleEndian.AppendUint16(body[:len(body):len(body)], rdb.VersionRedis74)
	return binary.LittleEndian.AppendUint64(payload, ^crc64.Update(math.MaxUint64, jones, payload))
}

// uses are commands that lean on what a value of each type must guarantee.
var uses = map[string][]string{
	"string": {"APPEND k x", "INCR k", "PFCOUNT k"},
	"list":   {"LRANGE k 0 -1", "LINSERT k AFTER a b", "LREM k 0 a", "RPOP k 3"},
	"set":    {"SMEMBERS k", "SADD k 5 a", "SREM k 1", "SPOP k 3"},
	"hash":   {"HGETALL k", "HTTL k FIELDS 1 a", "HINCRBY k a 1", "HDEL k a b"},
	"zset":   {"ZRANGE k 0 -1 WITHSCORES", "ZINCRBY k 1 a", "ZRANK k b", "ZPOPMIN k 3"},
	"stream": {
		"XINFO STREAM k FULL", "XINFO GROUPS k", "XPENDING k g", "XREADGROUP GROUP g c STREAMS k 0", "XREADGROUP GROUP g d STREAMS k >",
		"XADD k * f v", "XDEL k 1-1", "XAUTOCLAIM k g e 0 0", "XACK k g 2-1", "XGROUP DELCONSUMER k g c", "XTRIM k MAXLEN 1", "XREVRANGE k + -",
	},
}

// Whatever RESTORE accepts must be usable, and must dump to a payload that it accepts again.
func FuzzRestore(f *testing.F) {
	conn := nodetest.Start(f).Dial()
	long := strings.Repeat("ab", 50)
	for _, commands := range [][]string{
		{"SET k 12345"}, {"SET k " + long}, {"RPUSH k a 1 " + long}, {"SADD k 1 2 70000"}, {"SADD k a " + long},
		{"HSET k a 1 b c"}, {"HSET k a 1 b " + long, "HEXPIREAT k 4000000000 FIELDS 1 a"}, {"ZADD k 1 a 2.5 b -inf " + long},
		{"XADD k 1-1 f v", "XADD k 2-1 f w", "XADD k 3-1 a b c d", "XGROUP CREATE k g 0", "XREADGROUP GROUP g c COUNT 2 STREAMS k >", "XDEL k 3-1"},
	} {
		for _, command := range commands {
			conn.Do(command)
		}
		payload := conn.Do("DUMP k")
		body := []byte(payload[:len(payload)-footerBytes])
		if reply := restore(conn, sealed(body)); reply != "OK" {
			f.Fatalf("%v: %s", commands, reply)
		}
		conn.Want("DEL k", "1")
		f.Add(body)
	}
	// Encodings that only Redis writes: an intset, a zipmap, a ziplist and listpacks.
	f.Add([]byte("\x0b\x0a\x02\x00\x00\x00\x01\x00\x00\x00\x05\x00"))
	f.Add([]byte("\x09\x07\x01\x01f\x01\x00v\xff"))
	f.Add([]byte("\x0a\x0d\x0d\x00\x00\x00\x0a\x00\x00\x00\x01\x00\x00\xf2\xff"))
	for _, kind := range []string{"\x10", "\x11", "\x14", "\x12\x01\x02"} {
		f.Add([]byte(kind + "\x0c\x0c\x00\x00\x00\x02\x00\x81a\x02\x07\x01\xff"))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		conn := conn.For(t)
		if reply := restore(conn, sealed(body)); reply != "OK" {
			if !strings.HasPrefix(reply, "-ERR Bad data format") {
				t.Fatalf("RESTORE: %s", reply)
			}
			return
		}
		for _, commands := range [][]string{nil, uses[conn.Do("TYPE k")]} {
			for _, command := range commands {
				conn.Do(command)
			}
			if payload := conn.Do("DUMP k"); payload != "nil" {
				if reply := restore(conn, []byte(payload)); reply != "OK" {
					t.Fatalf("after %v, RESTORE of the dump %q: %s", commands, payload, reply)
				}
			}
		}
		conn.Do("DEL k")
		conn.AwaitInfo("used_memory", 0)
	})
}

func restore(conn *nodetest.Conn, payload []byte) string {
	_ = conn.SetWriteDeadline(time.Time{})
	if _, err := conn.Write(resp.AppendCommandStrings(nil, "RESTORE", "k", "0", string(payload), "REPLACE")); err != nil {
		return err.Error()
	}
	return conn.Receive()
}

func TestAKeyThatMigratesIsOnDiskBeforeItsSourceDeletesIt(t *testing.T) {
	options := []string{"--cluster-enabled", "yes", "--appendonly", "yes", "--appendfsync", "no"}
	source, target := nodetest.Start(t, options...).Dial(), nodetest.Start(t, options...)
	c := target.Dial()
	for _, node := range []*nodetest.Conn{source, c} {
		node.Want("CLUSTER ADDSLOTSRANGE 0 16383", "OK")
	}
	for _, size := range []string{"1", "5000000"} {
		source.Do("SETRANGE k " + size + " x")
		c.Want("SET unsynced x", "OK")
		isSynced := func() bool {
			c.Send("MULTI", "WAITAOF 1 0 0", "EXEC")
			c.WantNext("OK", "QUEUED")
			return c.Receive() == "[[1 0]]"
		}
		if isSynced() {
			t.Fatal("an ordinary write was synced")
		}
		source.Want("MIGRATE "+strings.Replace(target.Addr(), ":", " ", 1)+" k 0 60000 REPLACE", "OK")
		if !isSynced() {
			t.Errorf("a key of %s bytes has arrived unsynced", size)
		}
	}
}
