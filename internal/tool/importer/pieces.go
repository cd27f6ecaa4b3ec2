package importer

import (
	"context"
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/slots"
)

const (
	draftPrefix = "sluice-import:"
	// pieceArguments keeps each command short, so that it holds its slot briefly.
	pieceArguments = 512
	// draftLifetime is how long the draft of an import that was killed stays.
	draftLifetime = 10 * time.Minute
	// discardTimeout bounds the attempt to delete the draft of a failed import.
	discardTimeout = 2 * time.Second
)

// draft is a big value being built under a temporary name.
type draft struct {
	ctx      context.Context
	name     string
	pipeline redis.Pipeliner
	bytes    int   // in pipeline and open
	open     []any // a command that still takes elements
	length   int64 // what the value's length should be by now
}

func sendInPieces(ctx context.Context, client redis.UniversalClient, record *rdb.Record) error {
	key := string(record.Key)
	d := &draft{ctx: ctx, name: draftName(slots.ForKey(record.Key)), pipeline: client.Pipeline()}
	err := d.build(record.Value)
	if err == nil {
		err = record.Value.Fail(d.publish(client, key, record))
	}
	if err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), discardTimeout)
		defer cancel()
		client.Unlink(ctx, d.name)
	}
	return err
}

// draftName returns an unused name in the given slot.
func draftName(slot slots.Slot) string {
	tag, _ := client.TagIn(int(slot), int(slot))
	return fmt.Sprintf("%s%s:%s", draftPrefix, tag, rand.Text())
}

// IsDraft reports whether a key is a big value that some import is building.
func IsDraft(name string) bool { return strings.HasPrefix(name, draftPrefix) }

func (d *draft) build(value *rdb.Value) error {
	switch value.Type() {
	case rdb.String:
		return value.ReadString(func(piece []byte, _ int64) error {
			d.length += int64(len(piece))
			return d.queue(len(piece), "setrange", d.name, d.length-int64(len(piece)), string(piece))
		})
	case rdb.List:
		return value.ReadList(func(element []byte) error { return d.add("rpush", string(element)) })
	case rdb.Set:
		return value.ReadSet(func(member []byte) error { return d.add("sadd", string(member)) })
	case rdb.SortedSet:
		return value.ReadSortedSet(func(member []byte, score float64) error {
			return d.add("zadd", strconv.FormatFloat(score, 'g', -1, 64), string(member))
		})
	case rdb.Hash:
		return value.ReadHash(d.addField)
	default:
		return d.buildStream(value)
	}
}

func (d *draft) addField(field, value []byte, expireAt int64) error {
	if expireAt != rdb.NoExpiry && expireAt < time.Now().UnixMilli() {
		return nil
	}
	if err := d.add("hset", string(field), string(value)); err != nil || expireAt == rdb.NoExpiry {
		return err
	}
	return d.queue(len(field), "hpexpireat", d.name, expireAt, "fields", 1, string(field))
}

// add puts one element, of one or two words, into the open command.
func (d *draft) add(command string, words ...string) error {
	if d.open == nil {
		d.open = append(make([]any, 0, pieceArguments+4), command, d.name)
	}
	for _, word := range words {
		d.open = append(d.open, word)
		d.bytes += len(word) + argumentOverheadBytes
	}
	d.length++
	if len(d.open) >= pieceArguments {
		d.closeCommand()
	}
	return d.flushIfFull()
}

// argumentOverheadBytes stands for an argument's framing, so that empty ones count too.
const argumentOverheadBytes = 8

func (d *draft) closeCommand() {
	if d.open != nil {
		d.pipeline.Do(d.ctx, d.open...)
		d.open = nil
	}
}

// queue adds a whole command that carries about so many bytes.
func (d *draft) queue(bytes int, args ...any) error {
	d.closeCommand()
	command := redis.NewCmd(d.ctx, args...)
	if args[0] == "xgroup" {
		command.SetFirstKeyPos(2)
	}
	d.bytes += bytes + len(args)*argumentOverheadBytes
	if err := d.pipeline.Process(d.ctx, command); err != nil {
		return err
	}
	return d.flushIfFull()
}

func (d *draft) flushIfFull() error {
	if d.bytes < pieceBytes {
		return nil
	}
	return d.flush()
}

func (d *draft) flush() error {
	d.closeCommand()
	d.pipeline.PExpire(d.ctx, d.name, draftLifetime)
	d.bytes = 0
	_, err := d.pipeline.Exec(d.ctx)
	return err
}

var lengthCommands = map[rdb.Type]string{
	rdb.String: "strlen", rdb.List: "llen", rdb.Set: "scard", rdb.SortedSet: "zcard", rdb.Hash: "hlen", rdb.Stream: "xlen",
}

// publish gives the draft its real name. A piece that a retry doubled, or that a
// failover or an eviction lost, shows in the length.
func (d *draft) publish(client redis.UniversalClient, key string, record *rdb.Record) error {
	if err := d.flush(); err != nil {
		return err
	}
	length, err := client.Do(d.ctx, lengthCommands[record.Value.Type()], d.name).Int64()
	switch expiring := record.Value.HasFieldExpiry(); {
	case err != nil:
		return err
	case expiring && length == 0:
		return client.Unlink(d.ctx, key).Err()
	case !expiring && length != d.length:
		return fmt.Errorf("its length on the server is %d, not %d", length, d.length)
	}
	_, err = client.TxPipelined(d.ctx, func(tx redis.Pipeliner) error {
		tx.Rename(d.ctx, d.name, key)
		if record.ExpireAt == rdb.NoExpiry {
			tx.Persist(d.ctx, key)
		} else {
			tx.PExpireAt(d.ctx, key, time.UnixMilli(record.ExpireAt))
		}
		return nil
	})
	return err
}
