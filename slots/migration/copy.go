package migration

import (
	"context"
	"strings"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/piece"
	"github.com/sluice/sluice/internal/store/value"
	"github.com/sluice/sluice/slots"
)

const (
	// Slots are frozen in waves of this size, or of a second's worth under a bandwidth
	// limit. Writers copy pages, and the log keeps changes, for one wave at a time.
	waveBytes = 32 << 20
	// waveBacklogBytes is how far the target may be behind when the next wave starts.
	waveBacklogBytes = 4 << 20
	// batchBytes of small keys make a command, and a frame.
	batchBytes = 256 << 10
)

// copySlots sends every key of the job's slots.
func (e *exporter) copySlots() error {
	e.record.update(func(p *Progress) { p.Step = StepCopying })
	c := newCopier(e)
	for rest := e.job.Slots; !rest.IsEmpty(); rest = e.job.Slots.Minus(e.copied) {
		if !e.copied.IsEmpty() {
			if err := e.catchUp(waveBacklogBytes); err != nil {
				return err
			}
			e.unthrottle()
		}
		if err := c.copyWave(e.nextWave(rest), rest); err != nil {
			return err
		}
	}
	return nil
}

func (e *exporter) nextWave(rest slots.Set) (wave slots.Set) {
	room := int64(waveBytes)
	for _, limit := range []int64{e.opts.Config.Get().MigrationMaxBandwidth, e.maxBandwidth()} {
		if limit > 0 {
			room = min(room, limit)
		}
	}
	for slot := range rest.All() {
		if room <= 0 {
			break
		}
		_, bytes := e.opts.Keys.SlotStats(slot)
		wave.Add(slot)
		room -= bytes
	}
	return wave
}

// freeze returns a view and the log offset of its cut. The first opens the feed.
func (e *exporter) freeze(wave slots.Set) (view *keyspace.View, cut int64, err error) {
	keys, node := e.opts.Keys, e.opts.Replication
	if e.changes != nil {
		view, err = keys.Freeze(e.working, wave, func() { cut = node.Log().End() })
		return view, cut, err
	}
	at, reader := node.Tail(func(atCut func()) { view, err = keys.Freeze(e.working, wave, atCut) })
	if err == nil {
		e.changes = newChangeFeed(e.working, reader)
		e.everyBeat(e.watchBacklog)
	}
	return view, at.LogOffset, err
}

// copier turns frozen keys into frames.
type copier struct {
	*exporter
	cutter piece.Cutter
	// batch is the arguments of a load command, all for one slot.
	batch     []byte
	batchKeys int
	// entry is the key being cut.
	entry *keyspace.Entry
	isBig bool
	// keysDone and bytesDone leave entry out.
	keysDone, bytesDone int64
}

func newCopier(e *exporter) *copier {
	c := &copier{exporter: e}
	c.cutter.Emit = c.addPiece
	return c
}

func (c *copier) copyWave(wave, rest slots.Set) error {
	view, cut, err := c.freeze(wave)
	if err != nil {
		return err
	}
	defer view.Close()
	defer context.AfterFunc(view.Context(), func() { c.fail(context.Cause(view.Context())) })()
	keys, bytes := c.measure(rest.Minus(wave))
	for _, db := range view.Databases {
		keys, bytes = keys+db.Keys, bytes+db.SizeBytes
	}
	c.record.update(func(p *Progress) { p.KeysTotal, p.BytesTotal = c.keysDone+keys, c.bytesDone+bytes })

	// The wave's changes before the cut are in the view, and must not be forwarded.
	if err := c.forward(cut); err != nil {
		return err
	}
	if err := c.flushChanges(); err != nil {
		return err
	}
	for _, db := range view.Databases {
		for i := range db.Tables {
			if err := c.copyTable(&db.Tables[i]); err != nil {
				return err
			}
		}
	}
	c.copied = c.copied.Union(wave)
	return c.sendFrame(0)
}

func (c *copier) copyTable(table *keyspace.FrozenTable) error {
	defer table.Release()
	settings := c.opts.Config.Get()
	thresholds := ThresholdsOf(settings)
	c.cutter.LimitBytes = thresholds.PieceBytes()
	policy := string(settings.MaxMemoryPolicy)
	keepsAccess := strings.HasSuffix(policy, "-lru") || strings.HasSuffix(policy, "-lfu")
	bytesAfter := c.bytesDone + table.SizeBytes
	for entry := range table.WithDrafts() {
		properties := piece.Properties{ExpiresAt: entry.ExpiresAt}
		if keepsAccess {
			properties.Access = c.opts.Keys.AccessOf(entry)
		}
		if c.entry, c.isBig = entry, thresholds.IsBig(&entry.Value); c.isBig {
			c.closeBatch()
		}
		if c.isBig && !keyspace.IsDraft(entry.Key) {
			c.record.update(func(p *Progress) { p.addBigKey(describeKey(0, entry)) })
		}
		if err := c.copyValue(&entry.Value, properties); err != nil {
			return err
		}
		c.keysDone, c.bytesDone = c.keysDone+1, c.bytesDone+entry.SizeBytes
	}
	c.closeBatch()
	c.bytesDone = bytesAfter
	return nil
}

// copyValue sends a sparse string as an empty one and patches, since pieces would hold its zeros.
func (c *copier) copyValue(v *value.Value, properties piece.Properties) error {
	if v.Kind() != value.KindString || !v.Text().IsSparse() {
		return c.cutter.Cut(v, properties)
	}
	empty := c.opts.Keys.Store().NewText(nil)
	c.isBig = false // or the empty string would count as all of the key
	if err := c.cutter.Cut(&empty, properties); err != nil {
		return err
	}
	c.closeBatch()
	var pacer pace.Pacer
	for at, patch := range v.Text().Patches() {
		c.frame = resp.AppendBulkString(resp.AppendArray(c.frame, 4), "SETRANGE")
		c.frame = resp.AppendBulk(resp.AppendBulkInt(resp.AppendBulk(c.frame, c.entry.Key), int64(at)), patch)
		if pacer.Element(len(patch)); len(c.frame) < batchBytes {
			continue
		}
		if err := c.sendFrame(int64(float64(at) / float64(v.Len()) * float64(c.entry.SizeBytes))); err != nil {
			return err
		}
	}
	return nil
}

func (c *copier) addPiece(cut []byte, share float64) error {
	c.batch = resp.AppendBulk(resp.AppendBulk(c.batch, c.entry.Key), cut)
	c.batchKeys++
	if !c.isBig && len(c.batch)+len(c.frame) < batchBytes {
		return nil
	}
	c.closeBatch()
	return c.sendFrame(int64(share * float64(c.entry.SizeBytes)))
}

func (c *copier) closeBatch() {
	if c.batchKeys > 0 {
		c.frame = resp.AppendBulkString(resp.AppendArray(c.frame, 1+2*c.batchKeys), loadCommand)
		c.frame = pace.Append(c.frame, c.batch)
		c.batch, c.batchKeys = c.batch[:0], 0
	}
}

// sendFrame also counts so many bytes of the key being cut as done.
func (c *copier) sendFrame(partBytes int64) (err error) {
	if c.frame, err = c.send(c.frame, wantSafe); err != nil {
		return err
	}
	c.record.update(func(p *Progress) { p.KeysDone, p.BytesDone = c.keysDone, c.bytesDone+partBytes })
	c.reach(c.working, StepCopying)
	return c.checkData()
}
