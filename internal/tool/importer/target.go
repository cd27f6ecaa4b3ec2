package importer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/source"
	"github.com/sluice/sluice/slots"
)

const (
	// maxRetries is for redirections. Retry does the rest.
	maxRetries      = 5
	maxRetryBackoff = time.Second
	replyTimeout    = time.Minute
)

// Target is a cluster, or a server with a client for each database in use. Any goroutine may
// use it, and it must be closed.
type Target struct {
	options redis.Options
	cluster *redis.ClusterClient
	store   *source.Store

	mu       sync.Mutex // guards the rest
	byDB     map[int]*redis.Client
	commands map[string]bool   // those known to exist
	vitals   map[string]vitals // by the nodes' ids
}

// Connect reaches a server, or a cluster through any of its nodes. Its commands are retried,
// so they must be idempotent.
func Connect(ctx context.Context, addrs string, access client.Access) (*Target, error) {
	return connect(ctx, addrs, access, maxRetries)
}

// ConnectWithoutRetries is Connect for commands that must not run twice.
func ConnectWithoutRetries(ctx context.Context, addrs string, access client.Access) (*Target, error) {
	return connect(ctx, addrs, access, -1)
}

func connect(ctx context.Context, addrs string, access client.Access, retries int) (_ *Target, err error) {
	store, err := source.Open(ctx, addrs, access)
	if err != nil {
		return nil, fmt.Errorf("cannot use %w", err)
	}
	defer func() {
		if err != nil {
			store.Close()
		}
	}()
	shards, err := store.Shards(ctx)
	if err != nil {
		return nil, err
	}
	t := &Target{store: store, vitals: map[string]vitals{}, byDB: map[int]*redis.Client{}, commands: map[string]bool{}, options: *access.ClientOptions(shards[0].Addr)}
	t.options.ReadTimeout, t.options.MaxRetryBackoff, t.options.MaxRetries = replyTimeout, maxRetryBackoff, retries
	if err := t.CheckKept(ctx); source.IsDenial(err) { // a primary that is failing over is looked at later
		return nil, err
	}
	if !store.IsCluster {
		return t, nil
	}
	var served slots.Set
	for _, shard := range shards {
		served = served.Union(shard.Slots)
	}
	if served != slots.Every() {
		return nil, fmt.Errorf("the cluster of %s does not serve all slots", addrs)
	}
	t.cluster = redis.NewClusterClient(&redis.ClusterOptions{
		Addrs: strings.Split(addrs, ","), Username: access.User, Password: access.Password, TLSConfig: access.TLS,
		Protocol: 2, DisableIdentity: true, DialerRetries: 1, MaxRedirects: retries, DisableRoutingPolicies: true,
		ReadTimeout: replyTimeout, MaxRetryBackoff: maxRetryBackoff,
	})
	return t, nil
}

// IsCluster reports whether the target has slots, and only database 0.
func (t *Target) IsCluster() bool { return t.cluster != nil }

// DBFor returns the database that takes the keys of one of the source's.
func (t *Target) DBFor(db int) int {
	if t.IsCluster() {
		return 0
	}
	return db
}

// Client returns the client for the keys of one of the source's databases.
func (t *Target) Client(db int) redis.UniversalClient {
	if t.cluster != nil {
		return t.cluster
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byDB[db] == nil {
		options := t.options
		options.DB = db
		t.byDB[db] = redis.NewClient(&options)
	}
	return t.byDB[db]
}

// EachPrimary calls work for all primaries at once, and for all again if it fails in a failover.
func (t *Target) EachPrimary(ctx context.Context, work func(context.Context, redis.UniversalClient) error) error {
	return t.Retry(ctx, func() error {
		if t.cluster == nil {
			return work(ctx, t.Client(0))
		}
		return t.cluster.ForEachMaster(ctx, func(ctx context.Context, primary *redis.Client) error { return work(ctx, primary) })
	})
}

// Close ends all connections.
func (t *Target) Close() {
	t.store.Close()
	if t.cluster != nil {
		t.cluster.Close()
	}
	for _, client := range t.byDB {
		client.Close()
	}
}

// checkHolds refuses a key of a kind that the target lacks.
func (t *Target) checkHolds(ctx context.Context, record *rdb.Record) (err error) {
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
func (t *Target) require(ctx context.Context, command, feature string) error {
	t.mu.Lock()
	isKnown := t.commands[command]
	t.mu.Unlock()
	if isKnown {
		return nil
	}
	found, err := t.Client(0).Do(ctx, "command", "info", command).Slice()
	if err != nil {
		return err
	}
	if len(found) == 0 || found[0] == nil {
		return fmt.Errorf("%s does not support %s", t.options.Addr, feature)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.commands[command] = true
	return nil
}

// loadLibraries gives each primary all the libraries or none. It reports whether any may have changed.
func (t *Target) loadLibraries(ctx context.Context, sources []string) (changed bool, err error) {
	var payload bytes.Buffer
	w := rdb.NewPayloadWriter(&payload, rdb.Options{Version: rdb.VersionRedis70})
	for _, source := range sources {
		w.Function([]byte(source))
	}
	if err := w.Close(); err != nil {
		return false, err
	}
	return t.RestoreLibraries(ctx, payload.Bytes())
}

// RestoreLibraries is loadLibraries for the reply to FUNCTION DUMP.
func (t *Target) RestoreLibraries(ctx context.Context, payload []byte) (changed bool, err error) {
	var mayHaveChanged atomic.Bool
	err = t.EachPrimary(ctx, func(ctx context.Context, server redis.UniversalClient) error {
		err := server.Do(ctx, "function", "restore", payload, "replace").Err()
		if _, refused := errors.AsType[redis.Error](err); !refused {
			mayHaveChanged.Store(true)
		}
		return err
	})
	if err != nil {
		err = fmt.Errorf("the libraries of functions: %w", err)
	}
	return mayHaveChanged.Load(), err
}
