package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/sluice/sluice/internal/base/budget"
)

// Memory covers databases, eviction, lazy free and the encodings of small values.
type Memory struct {
	Databases          int   // as configured; a cluster node uses only database 0
	ProcessMemoryLimit int64 // 0 for none, or LimitOfContainer
	MaxMemory          int64
	MaxMemoryClients   Share
	MaxMemoryPolicy    EvictionPolicy
	MaxMemorySamples   int
	LFULogFactor       int
	LFUDecayMinutes    int
	DisableTHP         bool

	LazyFreeUserDel   bool
	LazyFreeUserFlush bool
	LazyFreeExpire    bool
	LazyFreeEviction  bool
	LazyFreeServerDel bool
	ReplicaLazyFlush  bool

	HashMaxListpackEntries int
	HashMaxListpackValue   int
	SetMaxIntsetEntries    int
	SetMaxListpackEntries  int
	SetMaxListpackValue    int
	ZSetMaxListpackEntries int
	ZSetMaxListpackValue   int
	ListMaxListpackSize    int
	ValuePageBytes         int
	HLLSparseMaxBytes      int
}

// EvictionPolicy says which keys go when maxmemory is reached.
type EvictionPolicy string

// The values of EvictionPolicy.
const (
	VolatileLRU    EvictionPolicy = "volatile-lru"
	VolatileLFU    EvictionPolicy = "volatile-lfu"
	VolatileRandom EvictionPolicy = "volatile-random"
	VolatileTTL    EvictionPolicy = "volatile-ttl"
	AllKeysLRU     EvictionPolicy = "allkeys-lru"
	AllKeysLFU     EvictionPolicy = "allkeys-lfu"
	AllKeysRandom  EvictionPolicy = "allkeys-random"
	NoEviction     EvictionPolicy = "noeviction"
)

func (m *Memory) options() []option {
	policies := []EvictionPolicy{VolatileLRU, VolatileLFU, VolatileRandom, VolatileTTL, AllKeysLRU, AllKeysLFU, AllKeysRandom, NoEviction}
	return []option{
		integer(&m.Databases, "databases", 16, 1, 4096, "Number of databases. A cluster has one.").fixed().redisRange(1, maxInt32),
		scalar(&m.ProcessMemoryLimit, "process-memory-limit", "auto", "auto|bytes", "Memory that the whole process must stay within: `auto` for the limit of its cgroup, if any, or 0 for none.", parseProcessLimit, formatProcessLimit),
		size(&m.MaxMemory, "maxmemory", "0", 0, maxInt64, "Most memory for data. With 0, only `process-memory-limit` bounds it."),
		scalar(&m.MaxMemoryClients, "maxmemory-clients", "0", "bytes|percent%", "Most memory for the buffers of all clients, or a percentage of the limit for data. Past it, those with the most are closed. With 0, only `process-memory-limit` bounds them.", parseShare, Share.String),
		enum(&m.MaxMemoryPolicy, "maxmemory-policy", NoEviction, policies, "Which keys to evict at `maxmemory`."),
		integer(&m.MaxMemorySamples, "maxmemory-samples", 5, 1, 64, "Keys compared for each eviction.").redisRange(1, maxInt32),
		integer(&m.LFULogFactor, "lfu-log-factor", 10, 0, maxInt32, "How slowly a key's LFU counter grows."),
		integer(&m.LFUDecayMinutes, "lfu-decay-time", 1, 0, maxInt32, "Idle minutes for each step that an LFU counter falls; 0 for never."),
		boolean(&m.DisableTHP, "disable-thp", "yes", "Keep the OS from giving the data transparent huge pages, which waste memory and make some writes slow. A change applies to memory that is mapped later."),

		boolean(&m.LazyFreeUserDel, "lazyfree-lazy-user-del", "yes", "DEL replies before the memory is freed. With `no` its caller waits, but other clients do not."),
		boolean(&m.LazyFreeUserFlush, "lazyfree-lazy-user-flush", "yes", "The same for FLUSHDB and FLUSHALL with neither SYNC nor ASYNC."),
		boolean(&m.LazyFreeExpire, "lazyfree-lazy-expire", "yes", "The same for expired keys."),
		boolean(&m.LazyFreeEviction, "lazyfree-lazy-eviction", "yes", "The same for evicted keys."),
		boolean(&m.LazyFreeServerDel, "lazyfree-lazy-server-del", "yes", "The same for values that a command replaces."),
		boolean(&m.ReplicaLazyFlush, "replica-lazy-flush", "yes", "The same for a replica's old data after a full sync.").alias("slave-lazy-flush"),

		integer(&m.HashMaxListpackEntries, "hash-max-listpack-entries", 512, 0, maxInt64, "Most fields of a packed hash.").alias("hash-max-ziplist-entries"),
		size(&m.HashMaxListpackValue, "hash-max-listpack-value", "64", 0, maxInt64, "Longest field or value of a packed hash.").alias("hash-max-ziplist-value"),
		integer(&m.SetMaxIntsetEntries, "set-max-intset-entries", 512, 0, maxInt64, "Most members of a packed set of integers."),
		integer(&m.SetMaxListpackEntries, "set-max-listpack-entries", 128, 0, maxInt64, "Most members of any other packed set."),
		size(&m.SetMaxListpackValue, "set-max-listpack-value", "64", 0, maxInt64, "Longest member of a packed set."),
		integer(&m.ZSetMaxListpackEntries, "zset-max-listpack-entries", 128, 0, maxInt64, "Most members of a packed sorted set.").alias("zset-max-ziplist-entries"),
		size(&m.ZSetMaxListpackValue, "zset-max-listpack-value", "64", 0, maxInt64, "Longest member of a packed sorted set.").alias("zset-max-ziplist-value"),
		integer(&m.ListMaxListpackSize, "list-max-listpack-size", -2, -maxInt32-1, maxInt32, "Most elements of a packed list, or -1 to -5 for 4 KB to 64 KB.").alias("list-max-ziplist-size"),
		size(&m.ValuePageBytes, "value-page-size", "4096", 16, 4096, "Size at which a page of a big value splits. Small sizes are for testing."),
		size(&m.HLLSparseMaxBytes, "hll-sparse-max-bytes", "3000", 0, maxInt64, "Largest sparse HyperLogLog."),
	}
}

// LimitOfContainer is a ProcessMemoryLimit of auto.
const LimitOfContainer = -1

func parseProcessLimit(word string) (int64, error) {
	if strings.EqualFold(word, "auto") {
		return LimitOfContainer, nil
	}
	limit, err := ParseSize(word)
	if err != nil || limit > 0 && limit < budget.MinLimitBytes {
		return 0, fmt.Errorf("argument must be auto, 0, or a memory value of at least %dmb", budget.MinLimitBytes>>20)
	}
	return limit, nil
}

func formatProcessLimit(limit int64) string {
	if limit == LimitOfContainer {
		return "auto"
	}
	return decimal(limit)
}

// Share is a number of bytes, or a percentage of another limit. The zero value is no limit.
type Share struct{ Bytes, Percent int64 }

func parseShare(word string) (share Share, err error) {
	if digits, isPercentage := strings.CutSuffix(word, "%"); isPercentage {
		if share.Percent, err = parseInteger(digits, 0, maxInt64); err == nil && share.Percent > 100 {
			return share, errors.New("percentage argument must be less or equal to 100")
		}
	} else {
		share.Bytes, err = ParseSize(word)
	}
	if err != nil {
		return share, errors.New("argument must be a memory or percent value")
	}
	return share, nil
}

// String returns the share as CONFIG GET shows it.
func (s Share) String() string {
	if s.Percent > 0 {
		return decimal(s.Percent) + "%"
	}
	return decimal(s.Bytes)
}

// Of returns the share in bytes, or budget.Unlimited.
func (s Share) Of(wholeBytes int64) int64 {
	switch {
	case s.Bytes > 0:
		return min(s.Bytes, budget.Unlimited)
	case s.Percent > 0 && wholeBytes < budget.Unlimited:
		return wholeBytes / 100 * s.Percent
	}
	return budget.Unlimited
}
