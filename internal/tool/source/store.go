// Package source reads all the data of a running server or cluster, be it Sluice, Redis or
// Valkey. It finds the shards, takes their snapshots and streams of changes, and reads single
// keys wherever they are by now. Backups, imports and comparisons are built on it.
package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/slots"
)

const (
	queryTimeout = 5 * time.Second
	// silenceLimit is Redis's default repl-timeout. A primary pings its replicas every ten seconds.
	silenceLimit = time.Minute
)

// Side says how to reach a store.
type Side struct {
	// Addr is any of its nodes, or several with commas between them.
	Addr string
	client.Access
}

// Store is a lone server or a cluster. Any goroutine may use it, and it must be closed.
type Store struct {
	IsCluster, IsSluice bool
	access              client.Access

	mu      sync.Mutex // guards the rest
	clients map[string]*redis.Client
	// addrs are the nodes that can be asked for the layout. The last that answered is first.
	addrs  []string
	owners slots.Map[string]
	// upByID has the addresses of the nodes that have not failed.
	upByID map[string]string
}

// Shard is a primary, or a lone server.
type Shard struct {
	// ID is the primary's. It is empty for a lone server.
	ID, Addr string
	Slots    slots.Set
	// Replicas are the ids of the nodes that can take its place.
	Replicas []string
}

// Open reaches a store by the first of its addresses that answers. Commas separate them.
func Open(ctx context.Context, addrs string, access client.Access) (*Store, error) {
	s := &Store{access: access, clients: map[string]*redis.Client{}, addrs: strings.Split(addrs, ",")}
	err := s.askAny(ctx, func(addr string) error {
		info, err := s.Info(ctx, addr, "default")
		s.IsCluster, s.IsSluice = info["cluster_enabled"] == "1", info["sluice_version"] != ""
		return err
	})
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close ends the connections for queries.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.clients {
		c.Close()
	}
}

// Client returns a client of one node, which does not retry.
func (s *Store) Client(addr string) *redis.Client {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.clients[addr] == nil {
		options := s.access.ClientOptions(addr)
		options.DialTimeout, options.ReadTimeout = queryTimeout, queryTimeout
		s.clients[addr] = redis.NewClient(options)
	}
	return s.clients[addr]
}

// Info returns the fields of a section of a node's INFO.
func (s *Store) Info(ctx context.Context, addr, section string) (map[string]string, error) {
	text, err := s.Client(addr).Info(ctx, section).Result()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", addr, err)
	}
	fields := map[string]string{}
	for line := range strings.Lines(text) {
		if name, value, found := strings.Cut(strings.TrimSpace(line), ":"); found {
			fields[name] = value
		}
	}
	return fields, nil
}

// askAny returns the first node's error if none answers.
func (s *Store) askAny(ctx context.Context, ask func(addr string) error) (first error) {
	s.mu.Lock()
	addrs := slices.Clone(s.addrs)
	s.mu.Unlock()
	for _, addr := range addrs {
		err := ask(addr)
		if err == nil {
			s.remember(addr, nil)
			return nil
		}
		if first = cmp.Or(first, err); ctx.Err() != nil {
			break
		}
	}
	return first
}

// remember puts a node first. If others is not nil, it replaces the rest.
func (s *Store) remember(addr string, others []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if others == nil {
		others = s.addrs
	}
	s.addrs = append([]string{addr}, slices.DeleteFunc(slices.Clone(others), func(other string) bool { return other == addr })...)
}

// Shards returns the primaries that have slots or keys, in the order of their addresses.
func (s *Store) Shards(ctx context.Context) (shards []Shard, err error) {
	err = s.askAny(ctx, func(addr string) (err error) {
		if shards = []Shard{{Addr: addr, Slots: slots.Every()}}; s.IsCluster {
			shards, err = s.shardsAt(ctx, addr)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	var owners slots.Map[string]
	for _, shard := range shards {
		owners = owners.Assign(shard.Slots, shard.Addr)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.owners = owners
	return shards, nil
}

func (s *Store) shardsAt(ctx context.Context, addr string) ([]Shard, error) {
	text, err := s.Client(addr).ClusterNodes(ctx).Result()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", addr, err)
	}
	var shards []Shard
	var others []string
	upByID := map[string]string{}
	replicas := map[string][]string{}
	for line := range strings.Lines(strings.TrimSpace(text)) {
		fields := strings.Fields(line)
		if len(fields) < 8 {
			return nil, fmt.Errorf("%s lists a node as %.200q", addr, line)
		}
		shard, flags := Shard{ID: fields[0], Addr: s.addressIn(fields[1], addr)}, strings.Split(fields[2], ",")
		settled := slices.DeleteFunc(fields[8:], func(span string) bool { return span[0] == '[' })
		if shard.Slots, err = slots.ParseSet(strings.Join(settled, ",")); err != nil {
			return nil, fmt.Errorf("%s: %w", addr, err)
		}
		isUp := !slices.Contains(flags, "fail") && !slices.Contains(flags, "noaddr") && !slices.Contains(flags, "handshake")
		if isUp {
			others, upByID[shard.ID] = append(others, shard.Addr), shard.Addr
		}
		switch {
		case !slices.Contains(flags, "master"):
			replicas[fields[3]] = append(replicas[fields[3]], shard.ID)
		case !shard.Slots.IsEmpty() || isUp && s.hasKeysOfItsOwn(ctx, shard.Addr):
			shards = append(shards, shard)
		}
	}
	if len(shards) == 0 {
		return nil, fmt.Errorf("%s is in cluster mode, but knows of no node with slots", addr)
	}
	for i := range shards {
		shards[i].Replicas = replicas[shards[i].ID]
	}
	slices.SortFunc(shards, func(a, b Shard) int { return cmp.Compare(a.Addr, b.Addr) })
	s.remember(addr, others)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.upByID = upByID
	return shards, nil
}

// AddrIfUp returns a node's address as of the last Shards, or "" if it had failed.
func (s *Store) AddrIfUp(id string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.upByID[id]
}

// addressIn reads IP:PORT@BUSPORT,HOSTNAME. Certificates name hosts, so with TLS the hostname wins.
func (s *Store) addressIn(field, askedAddr string) string {
	addr, rest, _ := strings.Cut(field, "@")
	colon := strings.LastIndexByte(addr, ':')
	host, port := addr[:max(colon, 0)], addr[colon+1:]
	if names := strings.Split(rest, ","); s.access.TLS != nil && len(names) > 1 {
		host = cmp.Or(names[1], host)
	}
	askedHost, _, _ := net.SplitHostPort(askedAddr)
	return net.JoinHostPort(cmp.Or(host, askedHost), port)
}

// hasKeysOfItsOwn finds the new primary to which a first slot is half moved.
func (s *Store) hasKeysOfItsOwn(ctx context.Context, addr string) bool {
	if s.Client(addr).DBSize(ctx).Val() == 0 {
		return false
	}
	info, _ := s.Info(ctx, addr, "replication")
	return info["role"] == "master"
}

// IsDenial reports whether a server turned a request down in a way that no retry mends.
func IsDenial(err error) bool {
	var text string
	if reply, ok := errors.AsType[resp.ReplyError](err); ok {
		text = reply.Error()
	} else if reply, ok := errors.AsType[redis.Error](err); ok {
		text = reply.Error()
	}
	return slices.ContainsFunc([]string{"NOAUTH", "NOPERM", "WRONGPASS", "DENIED", "ERR unknown", "ERR this node speaks"}, func(prefix string) bool {
		return strings.HasPrefix(text, prefix)
	})
}
