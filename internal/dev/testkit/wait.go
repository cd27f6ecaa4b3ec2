package testkit

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/tool/local"
)

// Patience is how long a test waits for anything. It is generous because it
// only matters to a test that is about to fail.
const Patience = 60 * time.Second

// Context returns a context that ends with the test, or after Patience.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Eventually waits until condition holds, and fails the test after Patience.
// what completes the phrase "waiting for".
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	EventuallyNoError(t, what, func() error {
		if condition() {
			return nil
		}
		return errors.New("the condition is false")
	})
}

// EventuallyNoError is Eventually for a check that can say what is still wrong.
func EventuallyNoError(t testing.TB, what string, check func() error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	if err := local.Poll(ctx, check); err != nil {
		t.Fatalf("waiting for %s: %v", what, err)
	}
}
