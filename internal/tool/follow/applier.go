package follow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/tool/source"
)

const (
	// maxStale is where the streams wait for the copying.
	maxStale = 100_000
	// expiryMargin is more than the time between a look at a key's expiry and its command.
	expiryMargin = time.Second
)

// applier is the one goroutine that changes keys after their snapshot. Others reach its
// fields through do.
type applier struct {
	*job
	batches chan batch
	calls   chan func()
	reader  *source.KeyReader

	streams map[*stream]*streamState
	stale   map[source.Key]staleness
	// ahead has the keys that were copied at an offset which their stream has yet to reach.
	ahead map[source.Key]copyMark
	// slowUntil holds back the next copy of a big key, since each one stalls the source.
	slowUntil map[source.Key]time.Time
	// failingSince is the start of a run of copies that could not reach their keys.
	failingSince time.Time
	lastWriteAt  time.Time
	// passedAt is the newest moment that all streams have got past.
	passedAt time.Time
	counts   Status
}

type streamState struct {
	// node is the id of the primary, while isConnected.
	node string
	// isWhole follows once the keys that a new snapshot lacks have been made stale.
	isConnected, isWhole bool
	// ahead lists its entries in applier.ahead, in the order of their offsets.
	ahead []aheadKey
}

type staleness struct{ since, notBefore time.Time }

type copyMark struct {
	stream *stream
	offset int64
}

type aheadKey struct {
	key    source.Key
	offset int64
}

func newApplier(ctx context.Context, j *job) *applier {
	return &applier{
		job: j, batches: make(chan batch), calls: make(chan func()), reader: j.from.NewKeyReader(ctx),
		streams: map[*stream]*streamState{}, stale: map[source.Key]staleness{},
		lastWriteAt: time.Now(), ahead: map[source.Key]copyMark{}, slowUntil: map[source.Key]time.Time{},
	}
}

// do runs a function on the applier's goroutine, unless ctx ends first.
func (a *applier) do(ctx context.Context, call func()) {
	done := make(chan struct{})
	select {
	case a.calls <- func() { call(); close(done) }:
		<-done
	case <-ctx.Done():
	}
}

func (a *applier) run(ctx context.Context) (err error) {
	copyTimer := time.NewTimer(0)
	for err == nil {
		batches, copyDue := a.batches, copyTimer.C
		if len(a.stale) > maxStale {
			batches = nil
		} else if len(a.stale) == 0 {
			copyDue = nil
		}
		select {
		case b := <-batches:
			err = a.apply(ctx, b)
		case call := <-a.calls:
			call()
		case <-copyDue:
			var pause time.Duration
			pause, err = a.copyStale(ctx)
			copyTimer.Reset(pause)
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	return err
}

func (a *applier) connect(s *stream, node string, offset int64) {
	*a.streams[s] = streamState{node: node, isConnected: true}
	s.applied.Store(offset)
}

// disconnect distrusts the copies that are ahead: the next primary may lack what they show.
func (a *applier) disconnect(s *stream) {
	for _, k := range a.streams[s].ahead {
		if a.ahead[k.key].stream == s {
			a.makeKeysStale([]source.Key{k.key})
		}
	}
	*a.streams[s] = streamState{}
}

func (a *applier) makeKeysStale(keys []source.Key) {
	for _, key := range keys {
		if !a.isStale(key) {
			a.stale[key] = staleness{since: time.Now(), notBefore: a.slowUntil[key]}
		}
		delete(a.ahead, key)
		a.strangers.remove(a.to.DBFor(key.DB), key.Name)
	}
}

func (a *applier) isStale(key source.Key) bool {
	_, found := a.stale[key]
	return found
}

// replayed is a command in a pipeline, behind a look at each of its keys' expiry.
type replayed struct {
	*command
	expiries []*redis.DurationCmd
	reply    *redis.Cmd
}

func (a *applier) apply(ctx context.Context, b batch) error {
	var sent []replayed
	var pipeline redis.Pipeliner
	flush := func() {
		if len(sent) > 0 {
			_, _ = pipeline.Exec(ctx) // each command has its own error
			a.judge(ctx, b.stream, sent)
		}
		sent = nil
	}
	for _, c := range b.commands {
		a.pass(b.stream, c.end-1)
		if !c.mayBeExpiry() {
			a.lastWriteAt = time.Now()
		}
		a.noteSlots(b.stream, c)
		switch {
		case c.treatment == copyFunctions:
			if err := a.copyFunctions(ctx, b.stream, c); err != nil {
				return err
			}
		case a.isInCopy(b.stream, c):
		case c.treatment == recopy || slices.ContainsFunc(c.keys, a.isInDoubt) || a.isContested(b.stream, c):
			a.makeKeysStale(c.keys)
		default:
			if len(sent) > 0 && sent[0].keys[0].DB != c.keys[0].DB {
				flush()
			}
			if len(sent) == 0 {
				pipeline = a.once.Client(c.keys[0].DB).Pipeline()
			}
			sent = append(sent, queue(ctx, pipeline, c))
		}
	}
	flush()
	if b.stream != nil {
		a.pass(b.stream, b.end)
		b.stream.applied.Store(b.end)
	}
	return nil
}

func (a *applier) noteSlots(s *stream, c *command) {
	if s == nil {
		return
	}
	// RENAME takes the fields' expiry times to another slot.
	hasFieldExpiry := c.setsFieldExpiry() || len(c.keys) > 1 && a.slots.hasFieldExpiry(c.keys[0].Slot())
	for _, key := range c.keys {
		a.slots.note(s, key.Slot(), hasFieldExpiry)
	}
}

// isContested reports whether the command's order with another stream's writes is unknown.
func (a *applier) isContested(s *stream, c *command) bool {
	return a.from.IsCluster && a.slots.hasOtherSince(s, c.keys[0].Slot(), a.passedAt)
}

// isInCopy reports whether all the command's keys were copied after it ran.
func (a *applier) isInCopy(s *stream, c *command) bool {
	return s != nil && !slices.ContainsFunc(c.keys, func(key source.Key) bool {
		mark := a.ahead[key]
		return mark.stream != s || mark.offset < c.end
	})
}

// isInDoubt reports whether the target may not have the key as the command found it.
func (a *applier) isInDoubt(key source.Key) bool {
	_, isAhead := a.ahead[key]
	return isAhead || a.isStale(key) || a.strangers.has(a.to.DBFor(key.DB), key.Name)
}

// pass ends the marks that a stream has reached.
func (a *applier) pass(s *stream, offset int64) {
	state := a.streams[s]
	for state != nil && len(state.ahead) > 0 && state.ahead[0].offset <= offset {
		if first := state.ahead[0]; a.ahead[first.key] == (copyMark{s, first.offset}) {
			delete(a.ahead, first.key)
		}
		state.ahead = state.ahead[1:]
	}
}

func queue(ctx context.Context, pipeline redis.Pipeliner, c *command) replayed {
	r := replayed{command: c, reply: redis.NewCmd(ctx, boxed(c.args)...)}
	for _, key := range c.keys {
		if c.treatment != overwrite {
			r.expiries = append(r.expiries, pipeline.PTTL(ctx, key.Name))
		}
	}
	r.reply.SetFirstKeyPos(int8(min(c.firstKey, 127)))
	_ = pipeline.Process(ctx, r.reply) // it only queues
	return r
}

// judge makes stale the keys of each command that may not have had the effect that it had on
// the source. That spreads to the keys of later commands which used them.
func (a *applier) judge(ctx context.Context, s *stream, sent []replayed) {
	hasFailed := false
	for _, r := range sent {
		err := r.reply.Err()
		failed := err != nil && !errors.Is(err, redis.Nil)
		metExpiry := r.mayHaveMetExpiry() || r.mayHaveMissedField() && a.slots.hasFieldExpiry(r.keys[0].Slot())
		// Another stream's snapshot may have come to the slot meanwhile.
		if failed || metExpiry || slices.ContainsFunc(r.keys, a.isStale) || a.isContested(s, r.command) {
			a.makeKeysStale(r.keys)
		} else {
			a.counts.Commands++
		}
		hasFailed = hasFailed || failed
	}
	if hasFailed {
		a.once.Refresh(ctx)
	}
}

// mayHaveMetExpiry is for a copy that lags. The target can then expire a key or a field whose
// life the source has already extended. A new key looks the same, and is cheap to copy.
func (r replayed) mayHaveMetExpiry() bool {
	const noExpiry, noField = -1, int64(-2)
	fields, _ := r.reply.Val().([]any)
	if (strings.Contains(r.name, "expire") || r.name == "hpersist") && slices.Contains(fields, any(noField)) {
		return true
	}
	return slices.ContainsFunc(r.expiries, func(left *redis.DurationCmd) bool {
		return left.Err() != nil || left.Val() != noExpiry && left.Val() < expiryMargin
	})
}

// mayHaveMissedField reports whether a command that builds on a hash's field seems to have found none.
func (r replayed) mayHaveMissedField() bool {
	reply, _ := r.reply.Val().(int64)
	return r.name == "hincrby" && strconv.FormatInt(reply, 10) == r.args[3] || r.name == "hsetex" && reply == 0
}

// copyFunctions gives every primary the source's libraries, less those that the command has deleted.
func (a *applier) copyFunctions(ctx context.Context, s *stream, c *command) (err error) {
	for range maxTries {
		shard, _ := s.assignment()
		if err = a.tryCopyFunctions(ctx, shard.Addr, c); err == nil || source.IsDenial(err) || !tick.Sleep(ctx, retryPause) {
			break
		}
	}
	if err != nil {
		return fmt.Errorf("carry over FUNCTION %.20s: %w", c.args[1], err)
	}
	return nil
}

func (a *applier) tryCopyFunctions(ctx context.Context, addr string, c *command) error {
	if strings.EqualFold(c.args[1], "delete") || strings.EqualFold(c.args[1], "flush") {
		err := a.to.EachPrimary(ctx, func(ctx context.Context, primary redis.UniversalClient) error {
			err := primary.Do(ctx, boxed(c.args)...).Err()
			if redis.HasErrorPrefix(err, "Library not found") {
				return nil // another shard's stream has deleted it
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	payload, err := a.from.Client(addr).FunctionDump(ctx).Result()
	if err == nil {
		_, err = a.to.RestoreLibraries(ctx, []byte(payload))
	}
	return err
}
