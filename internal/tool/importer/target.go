package importer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/redis/rdb"
)

// Retries ride out a failover or a slot move: about 15 seconds in all. They are
// safe because every command is idempotent, or has its effect checked.
const (
	maxRetries      = 30
	maxRetryBackoff = time.Second
	replyTimeout    = time.Minute
)

// target is a cluster, or a server with a client for each database in use.
type target struct {
	options  redis.Options
	cluster  *redis.ClusterClient
	byDB     map[int]*redis.Client
	commands map[string]bool // those known to exist
}

func connect(ctx context.Context, options Options) (*target, error) {
	t := &target{byDB: map[int]*redis.Client{}, commands: map[string]bool{}, options: *options.ClientOptions(options.Addr)}
	t.options.ReadTimeout, t.options.MaxRetryBackoff = replyTimeout, maxRetryBackoff
	first := t.options
	probe := redis.NewClient(&first)
	defer probe.Close()
	info, err := probe.Info(ctx, "cluster").Result()
	if err != nil {
		return nil, fmt.Errorf("cannot use %s: %w", options.Addr, err)
	}
	t.options.MaxRetries = maxRetries
	if !strings.Contains(info, "cluster_enabled:1") {
		return t, nil
	}
	if state, err := probe.ClusterInfo(ctx).Result(); err != nil || !strings.Contains(state, "cluster_state:ok") {
		return nil, errors.Join(fmt.Errorf("the cluster of %s does not serve all slots", options.Addr), err)
	}
	t.cluster = redis.NewClusterClient(&redis.ClusterOptions{
		Addrs: []string{options.Addr}, Username: options.User, Password: options.Password, TLSConfig: options.TLS,
		Protocol: 2, DisableIdentity: true, DialerRetries: 1, MaxRedirects: maxRetries,
		ReadTimeout: replyTimeout, MaxRetryBackoff: maxRetryBackoff,
	})
	return t, nil
}

// client returns the client for the keys of one of the file's databases.
func (t *target) client(db int) redis.UniversalClient {
	if t.cluster != nil {
		return t.cluster
	}
	if t.byDB[db] == nil {
		options := t.options
		options.DB = db
		t.byDB[db] = redis.NewClient(&options)
	}
	return t.byDB[db]
}

func (t *target) close() {
	if t.cluster != nil {
		t.cluster.Close()
	}
	for _, client := range t.byDB {
		client.Close()
	}
}

// checkHolds refuses a key of a kind that the target lacks.
func (t *target) checkHolds(ctx context.Context, record *rdb.Record) (err error) {
	switch {
	case record.Value.Type() == rdb.Stream:
		err = t.require(ctx, "xadd", "streams")
	case record.Value.HasFieldExpiry():
		err = t.require(ctx, "hpexpireat", "hash field expiry")
	}
	if err != nil {
		return fmt.Errorf("key %.200q: %w", record.Key, err)
	}
	return nil
}

// require checks for a feature by asking for one of its commands.
func (t *target) require(ctx context.Context, command, feature string) error {
	if t.commands[command] {
		return nil
	}
	found, err := t.client(0).Do(ctx, "command", "info", command).Slice()
	if err != nil {
		return err
	}
	if len(found) == 0 || found[0] == nil {
		return fmt.Errorf("%s does not support %s", t.options.Addr, feature)
	}
	t.commands[command] = true
	return nil
}

// loadLibraries gives each primary all the libraries or none. It reports whether any may have changed.
func (t *target) loadLibraries(ctx context.Context, sources []string) (changed bool, err error) {
	if len(sources) == 0 {
		return false, nil
	}
	var payload bytes.Buffer
	w := rdb.NewPayloadWriter(&payload, rdb.Options{Version: rdb.VersionRedis70})
	for _, source := range sources {
		w.Function([]byte(source))
	}
	if err := w.Close(); err != nil {
		return false, err
	}
	var mayHaveChanged atomic.Bool
	restore := func(ctx context.Context, server redis.UniversalClient) error {
		err := server.Do(ctx, "function", "restore", payload.Bytes(), "replace").Err()
		if _, refused := errors.AsType[redis.Error](err); !refused {
			mayHaveChanged.Store(true)
		}
		return err
	}
	if t.cluster == nil {
		err = restore(ctx, t.client(0))
	} else {
		err = t.cluster.ForEachMaster(ctx, func(ctx context.Context, primary *redis.Client) error { return restore(ctx, primary) })
	}
	if err != nil {
		err = fmt.Errorf("the file's libraries of functions: %w", err)
	}
	return mayHaveChanged.Load(), err
}
