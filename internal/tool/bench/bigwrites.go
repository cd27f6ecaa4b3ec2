package bench

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	bigValueBytes       = 128 << 20
	transactionCommands = 500_000
	slowScriptTime      = time.Second
)

// writeRow is met by a stall too short to notice, since Redis avoids some of these as well.
func writeRow(id, title string) Row {
	row := stallRow(id, title)
	row.MetUnder = noticeableStallMs
	return row
}

var (
	unlinkStall      = writeRow("unlink", "UNLINK of a hash of 2M fields")
	bigValueStall    = writeRow("big-set", "SET of 128 MB")
	transactionStall = writeRow("big-multi", "a transaction of 500,000 SETs")
	longStoreStall   = writeRow("zunionstore", "ZUNIONSTORE of two sorted sets of 1M")
	slowScriptStall  = writeRow("bgsave-script", "BGSAVE beside a script that runs for a second")
)

func bigWriteWorkloads() []workload {
	return []workload{
		{[]Row{unlinkStall}, onEmptyServer(unlinkHash)},
		{[]Row{bigValueStall}, onEmptyServer(setBigValue)},
		{[]Row{transactionStall}, onEmptyServer(bigTransaction)},
		{[]Row{longStoreStall}, onEmptyServer(storeSortedUnion)},
		{[]Row{slowScriptStall}, onEmptyServer(saveBesideScript)},
	}
}

func unlinkHash(t *trial, s *target) error {
	key := bigTag + "hash"
	if err := s.load(hashFields, span{count: t.scaled(bigCount)}, key); err != nil {
		return err
	}
	t.measure(unlinkStall, func() (float64, error) {
		stall, err := t.stallOn(s, func() error { return s.expect(1, "UNLINK", key) })
		return stall, cmp.Or(err, s.expect(0, "EXISTS", key))
	})
	return nil
}

func setBigValue(t *trial, s *target) error {
	const bitsPerByte = 3
	key, size := bigTag+"string", min(t.scaled(bigValueBytes), resp.DefaultMaxBulkBytes)
	request := resp.AppendBulk(appendWords(nil, 1, "SET", key), bytes.Repeat([]byte("a"), size))
	t.measure(bigValueStall, func() (float64, error) {
		stall, err := t.stallOn(s, func() error { return s.DoEncoded(request) })
		return stall, cmp.Or(err, s.expect(bitsPerByte*size, "BITCOUNT", key))
	})
	return nil
}

// bigTransaction measures EXEC alone. Its keys share their slot with the bystander that writes.
func bigTransaction(t *trial, s *target) error {
	count := t.scaled(transactionCommands)
	queue, err := t.connect(s.addr, nil)
	if err != nil {
		return err
	}
	err = cmp.Or(queue.run("MULTI"), queue.Pipeline(count, func(dst []byte, i int) []byte {
		return appendValue(appendWords(dst, 1, "SET", bigTag+strconv.Itoa(i)), i, plainValueBytes)
	}, nil))
	if err != nil {
		return err
	}
	want := bytes.Repeat([]byte("+OK\r\n"), count)
	replies := bytes.Repeat([]byte{1}, len(want))
	t.measure(transactionStall, func() (float64, error) {
		stall, err := t.stallOn(s, func() error { return queue.Capture(replies, count, "EXEC") })
		if err == nil && !bytes.Equal(replies, want) {
			err = errors.New("wrong data: a command of the transaction failed")
		}
		return stall, cmp.Or(err, s.expect(count+2, "DBSIZE"))
	})
	return nil
}

func storeSortedUnion(t *trial, s *target) error {
	half := t.scaled(bigCount) / 4
	left, right, union := bigTag+"left", bigTag+"right", bigTag+"union"
	if err := cmp.Or(s.load(scoredMembers, span{0, 2 * half}, left), s.load(scoredMembers, span{half, 2 * half}, right)); err != nil {
		return err
	}
	t.measure(longStoreStall, func() (float64, error) {
		all := span{count: 3 * half}
		stall, err := t.stallOn(s, func() error { return s.expect(all.count, "ZUNIONSTORE", union, "2", left, right, "AGGREGATE", "MAX") })
		return stall, cmp.Or(err, s.check(getScore, all.sample(), union))
	})
	return nil
}

// slowScript writes, and then runs for so many microseconds.
const slowScript = `redis.call('SET', KEYS[1], 1)
local function now() local time = redis.call('TIME') return time[1] * 1e6 + time[2] end
local stop = now() + ARGV[1]
repeat for i = 1, 10000 do end until now() > stop
return 1`

// scripter runs a script in the slot of the bystander that reads.
var scripter = bystander{[]string{"EVAL", "return redis.call('INCR', KEYS[1])", "1", watchedTag + "scripted"}, func(n int, reply resp.Reply) bool {
	return reply.Text == strconv.Itoa(n)
}}

func saveBesideScript(t *trial, s *target) error {
	if s.process == nil {
		return errNotOurProcess // a snapshot would replace the server's file
	}
	runner, err := t.connect(s.addr, nil)
	if err := cmp.Or(err, s.plantWatchedKey()); err != nil {
		return err
	}
	// Beyond that, Redis would answer BUSY.
	length := min(time.Duration(t.scaled(int(slowScriptTime))), 4*time.Second)
	runScript := func(context.Context, int) error {
		return runner.expect(1, "EVAL", slowScript, "1", bigTag+"slow", strconv.FormatInt(length.Microseconds(), 10))
	}
	t.measure(slowScriptStall, func() (float64, error) {
		return t.stall(s.addr, []bystander{reader, neighbour, scripter}, t.thenFreed(s, func() error {
			return t.beside(1, runScript, func() error {
				t.pause(length / 10)
				return t.backgroundSave(s)
			})
		}))
	})
	return nil
}
