package importer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/base/tick"
	"github.com/sluice/sluice/internal/redis/rdb"
)

const (
	// retryPatience outlasts a failover at any usual node timeout.
	retryPatience = time.Minute
	retryPause    = 200 * time.Millisecond
)

// Retry repeats idempotent work while the target fails over, restarts or moves slots. The
// client's own retries do not cover a node that has died.
func (t *Target) Retry(ctx context.Context, work func() error) error {
	for deadline := time.Now().Add(retryPatience); ; {
		err := work()
		if err == nil || !mayPass(err) || time.Now().After(deadline) {
			return err
		}
		if t.Refresh(ctx); !tick.Sleep(ctx, retryPause) {
			return err
		}
	}
}

// Refresh has a cluster's client ask for the owners of the slots again.
func (t *Target) Refresh(ctx context.Context) {
	if t.cluster != nil {
		t.cluster.ReloadState(ctx)
	}
}

// mayPass is false for a refusal that would only be repeated.
func mayPass(err error) bool {
	if errors.Is(err, ErrOccupied) || errors.Is(err, ErrKeysLost) || errors.Is(err, rdb.ErrUnsupported) || errors.Is(err, rdb.ErrPayloadFooter) {
		return false
	}
	reply, isReply := errors.AsType[redis.Error](err)
	passing := []string{"CLUSTERDOWN", "TRYAGAIN", "LOADING", "MOVED", "ASK", "MASTERDOWN", "NOREPLICAS", "BUSY "}
	return !isReply || slices.ContainsFunc(passing, func(code string) bool { return redis.HasErrorPrefix(reply, code) })
}
