package follow

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/source"
)

const (
	// copyKeys are copied between two turns of the streams.
	copyKeys = 2048
	// copyPause lets a hot key's writes pile up into one copy.
	copyPause = 5 * time.Millisecond
	// slowFactor keeps the copies of a big key to a small share of the source's time.
	slowFactor = 10
)

// copyStale copies some of the stale keys, and returns when to go on.
func (a *applier) copyStale(ctx context.Context) (pause time.Duration, err error) {
	began := time.Now()
	maps.DeleteFunc(a.slowUntil, func(_ source.Key, until time.Time) bool { return until.Before(began) })
	var keys []source.Key
	for key, s := range a.stale {
		if !s.notBefore.After(began) {
			if keys = append(keys, key); len(keys) == copyKeys {
				break
			}
		}
	}
	var unreachable error
	err = a.to.Write(ctx, func(w *importer.Writer) error {
		err := a.reader.Read(keys, func(found *source.Found) error { return a.copy(ctx, w, found) })
		if errors.As(err, new(source.Unreachable)) && !source.IsDenial(err) {
			unreachable, err = err, nil
		}
		return err
	})
	for _, key := range keys {
		if s, isLeft := a.stale[key]; isLeft {
			a.stale[key] = staleness{since: s.since, notBefore: time.Now().Add(retryPause)}
		}
	}
	switch {
	case err != nil:
		return 0, err
	case len(keys) == 0:
		return retryPause / 4, nil
	case unreachable == nil:
		a.failingSince = time.Time{}
	case a.failingSince.IsZero():
		a.failingSince = began
	case time.Since(a.failingSince) > patience:
		return 0, fmt.Errorf("some of the source's keys have been out of reach for %v: %w", patience, unreachable)
	}
	if len(keys) == copyKeys {
		return 0, nil
	}
	return copyPause, nil
}

// copy leaves a key stale if no stream is there to bring its next changes.
func (a *applier) copy(ctx context.Context, w *importer.Writer, found *source.Found) error {
	s, state := a.streamFrom(found.Node)
	if s == nil {
		return nil
	}
	switch {
	case found.BigPayload != nil:
		began := time.Now()
		err := a.to.Retry(ctx, func() error {
			value, err := found.Value()
			if err != nil {
				return err
			}
			a.slots.note(s, found.Slot(), value.HasFieldExpiry())
			return w.Build(&rdb.Record{DB: found.DB, Key: []byte(found.Name), ExpireAt: found.ExpireAt, Value: value})
		})
		if err != nil {
			return fmt.Errorf("key %.200q: %w", found.Name, err)
		}
		a.slowUntil[found.Key] = time.Now().Add(min(slowFactor*time.Since(began), stopPatience/2))
	case found.Exists():
		value, err := found.Value() // the target has the last word on the payload
		a.slots.note(s, found.Slot(), err == nil && value.HasFieldExpiry())
		w.Restore(found.DB, found.Name, found.ExpireAt, found.Payload)
	default:
		a.slots.note(s, found.Slot(), false)
		w.Delete(found.DB, found.Name)
	}
	a.counts.Recopied++
	delete(a.stale, found.Key)
	if found.Offset > s.applied.Load() {
		a.ahead[found.Key] = copyMark{s, found.Offset}
		state.ahead = append(state.ahead, aheadKey{found.Key, found.Offset})
	}
	return nil
}

func (a *applier) streamFrom(node string) (*stream, *streamState) {
	for s, state := range a.streams {
		if state.isConnected && state.node == node {
			return s, state
		}
	}
	return nil, nil
}
