package tick

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestJobsThatStartApartWakeTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		defer func(real time.Time) { origin = real }(origin)
		origin = time.Now()
		for _, start := range []time.Duration{time.Millisecond, Chores / 3, Chores - 1} {
			go func() {
				time.Sleep(start)
				if !Next(nil, Chores) || time.Since(origin) != Chores {
					t.Errorf("a job that began to wait at %v woke at %v", start, time.Since(origin))
				}
			}()
		}
		time.Sleep(2 * Chores)
		synctest.Wait()

		done := make(chan struct{})
		close(done)
		if Next(done, Chores) {
			t.Error("a wait outlived its job")
		}
	})
}

func TestSleepEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if !Sleep(ctx, time.Second) || time.Since(start) != time.Second {
			t.Errorf("a whole sleep failed, or ended at %v", time.Since(start))
		}
		if Sleep(ctx, time.Hour) || time.Since(start) != time.Minute {
			t.Errorf("a sleep that was cut short succeeded, or ended at %v", time.Since(start))
		}
	})
}
