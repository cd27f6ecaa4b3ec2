package local

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// The pause between attempts grows with the time waited, so that a short wait
// is noticed promptly and a long one costs little.
const (
	minPollPause = 2 * time.Millisecond
	maxPollPause = 100 * time.Millisecond
)

type finalError struct{ error }

// GiveUp marks an error that Poll should return without trying again.
func GiveUp(err error) error { return finalError{err} }

// Poll calls check until it returns nil or ctx ends. The error then says what
// was still wrong.
func Poll(ctx context.Context, check func() error) error {
	start := time.Now()
	var reason error
	for {
		err := check()
		if err == nil {
			return nil
		}
		if final, ok := errors.AsType[finalError](err); ok {
			return final.error
		}
		if reason == nil || ctx.Err() == nil {
			reason = err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w after %v: %w", context.Cause(ctx), time.Since(start).Round(time.Millisecond), reason)
		case <-time.After(min(max(time.Since(start)/20, minPollPause), maxPollPause)):
		}
	}
}
