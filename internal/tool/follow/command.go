package follow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/base/draftname"
	"github.com/sluice/sluice/internal/tool/source"
)

// treatment is how a command of the source reaches the target.
type treatment int

const (
	// replay runs it, unless a key of it is in doubt.
	replay treatment = iota
	// overwrite is replay for a command whose effect does not depend on the key's old value.
	overwrite
	// recopy makes its keys stale.
	recopy
	// copyFunctions copies the libraries again.
	copyFunctions
)

// command is one from a shard's stream.
type command struct {
	name string
	args []string
	keys []source.Key
	// firstKey is the index of the first key among args.
	firstKey int
	treatment
	// end is the stream's offset after it.
	end int64
}

// mayBeExpiry reports whether the source can have sent it with no client writing.
func (c *command) mayBeExpiry() bool {
	return c.name == "del" || c.name == "unlink" || c.name == "hdel"
}

// setsFieldExpiry goes by the forms in which such writes are replicated.
func (c *command) setsFieldExpiry() bool {
	return c.name == "hpexpireat" || c.name == "hsetex" || c.name == "hgetex"
}

// errNeedsSnapshot is for a command that changes keys without naming them.
var errNeedsSnapshot = errors.New("it has flushed or swapped keys")

// commandTable is the source's own account of where its commands have their keys.
type commandTable map[string]*redis.CommandInfo

func readCommandTable(ctx context.Context, server *redis.Client) (*commandTable, error) {
	known, err := server.Command(ctx).Result()
	return (*commandTable)(&known), err
}

// keyIndexes asks the server only for the rare commands whose keys have no fixed places.
func (t *commandTable) keyIndexes(ctx context.Context, server *redis.Client, name string, args []string) (indexes []int, err error) {
	info := (*t)[name]
	switch {
	case name == "xgroup":
		return []int{2}, nil
	case info != nil && info.FirstKeyPos > 0 && !slices.Contains(info.Flags, "movablekeys"):
		last := int(info.LastKeyPos)
		if last < 0 {
			last += len(args)
		}
		for i := int(info.FirstKeyPos); i <= min(last, len(args)-1); i += int(info.StepCount) {
			indexes = append(indexes, i)
		}
		return indexes, nil
	}
	keys, err := server.CommandGetKeys(ctx, boxed(args)...).Result()
	if _, isReply := errors.AsType[redis.Error](err); isReply && !source.IsDenial(err) {
		return nil, nil // it has no keys
	}
	for _, key := range keys {
		indexes = append(indexes, 1+slices.Index(args[1:], key))
	}
	return indexes, err
}

func boxed(args []string) []any {
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = arg
	}
	return values
}

// interpret returns nil for a command that means nothing to the target. db is the one selected.
func (s *stream) interpret(ctx context.Context, addr string, db int, args []string) (*command, error) {
	c := &command{name: strings.ToLower(args[0]), args: args}
	switch c.name {
	case "ping", "replconf", "multi", "exec", "publish", "spublish", "script":
		return nil, nil
	case "function":
		c.treatment = copyFunctions
		return c, nil
	case "cluster":
		if len(args) < 2 || !strings.EqualFold(args[1], "flushslot") {
			return nil, nil
		}
		return nil, errNeedsSnapshot
	case "flushdb":
		if !s.takes(db) {
			return nil, nil
		}
		return nil, errNeedsSnapshot
	case "flushall", "swapdb", "sflush", "trimslots":
		return nil, errNeedsSnapshot
	}
	indexes, err := s.table.keyIndexes(ctx, s.from.Client(addr), c.name, args)
	if err != nil {
		return nil, err
	}
	if len(indexes) == 0 {
		return nil, fatalf("the source ran %.40q, which names no key and cannot be carried over", args[0])
	}
	c.firstKey, c.treatment = indexes[0], s.treatmentOf(c)
	for _, i := range indexes {
		c.keys = append(c.keys, source.Key{DB: db, Name: args[i]})
	}
	if other, found := c.otherDatabase(); found {
		c.keys = append(c.keys, other)
	}
	return s.fitToTarget(c)
}

func (s *stream) treatmentOf(c *command) treatment {
	switch c.name {
	case "del", "unlink":
		if s.from.IsCluster {
			return recopy // the key may only have moved
		}
		return overwrite
	case "set":
		if len(c.args) == 3 || len(c.args) == 5 && strings.EqualFold(c.args[3], "pxat") {
			return overwrite
		}
		return recopy
	case "mset":
		return overwrite
	case "restore", "restore-asking":
		return recopy // the key may have moved on since
	case "expire", "pexpire", "setex", "psetex":
		return recopy // Redis 6 leaves their times relative
	case "sort", "eval", "evalsha", "move", "copy":
		return recopy // they use keys or databases that they do not name as keys
	}
	return replay
}

// otherDatabase returns the key that MOVE, or COPY with DB, writes.
func (c *command) otherDatabase() (key source.Key, found bool) {
	var number string
	switch {
	case c.name == "move" && len(c.args) > 2:
		key.Name, number = c.args[1], c.args[2]
	case c.name == "copy":
		for i := 3; i+1 < len(c.args); i++ {
			if strings.EqualFold(c.args[i], "db") {
				key.Name, number = c.args[2], c.args[i+1]
			}
		}
	}
	db, err := strconv.Atoi(number)
	key.DB = db
	return key, err == nil
}

// fitToTarget drops the keys that are not copied, and refuses what the target cannot do.
func (s *stream) fitToTarget(c *command) (*command, error) {
	named := len(c.keys)
	// A Sluice source builds a big value as a draft, and then renames it.
	c.keys = slices.DeleteFunc(c.keys, func(key source.Key) bool { return !s.takes(key.DB) || draftname.Is([]byte(key.Name)) })
	if len(c.keys) == 0 {
		return nil, nil
	}
	if len(c.keys) < named {
		c.treatment = recopy
	}
	for _, key := range c.keys {
		s.touched.Add(key.Slot())
		switch {
		case !s.to.IsCluster():
		case key.DB != s.sourceDB(0):
			return nil, fatalf("the source wrote the key %.200q in database %d, and a cluster has only database 0: choose one with --db", key.Name, key.DB)
		case key.Slot() != c.keys[0].Slot() && s.Stop != nil:
			return nil, fatalf("the source ran %.40q on the keys %.200q and %.200q, which are in different slots; a cluster would refuse that with CROSSSLOT, "+
				"so give the keys a common {hash tag} or use one command for each", c.args[0], c.keys[0].Name, key.Name)
		case key.Slot() != c.keys[0].Slot():
			c.treatment = recopy
		}
	}
	return c, nil
}

// fatal is an error that no new connection mends.
type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

func fatalf(format string, args ...any) error { return fatal{fmt.Errorf(format, args...)} }
