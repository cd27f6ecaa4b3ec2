package bench

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

// This file has the rows that show how well a server chooses the keys to evict.

const (
	// A cache holds residentKeys of the wantedKeys.
	residentKeys, wantedKeys = 30_000, 1_000_000
	zipfExponent             = 1.01
	// Access times count in seconds, so a hit rate depends on the pace. Every server gets the same one.
	readsPerBatch, batchInterval = 64, 2 * time.Millisecond
	// The warm-up and the measurement each take hitRateBatches at scale 1.
	hitRateBatches, minHitRateBatches = 3000, 400
	batchesPerCalibration             = 50
	// residentTolerance is how far the mean number of keys may be from residentKeys.
	residentTolerance = residentKeys / 50
)

func hitRateWorkloads() (all []workload) {
	for _, policy := range []string{"lru", "lfu"} {
		row := Row{
			ID: "hit-rate-" + policy, Group: "eviction", Title: "Hits of a cache under Zipf reads, allkeys-" + policy,
			Unit: percent, Target: Target{ratioAtLeast, 0.98},
		}
		all = append(all, workload{[]Row{row}, func(t *trial) error {
			s, err := t.start("--maxmemory-policy", "allkeys-"+policy)
			if err != nil {
				return err
			}
			t.measure(row, func() (float64, error) { return measureHitRate(t, s) })
			return nil
		}})
	}
	return all
}

func measureHitRate(t *trial, s *target) (float64, error) {
	// With a fixed seed, every server gets the same reads.
	c := &cacheAside{target: s, wanted: rand.NewZipf(rand.New(rand.NewPCG(1, 1)), zipfExponent, 1, wantedKeys-1)}
	if err := c.fill(); err != nil {
		return 0, err
	}
	batches := max(t.scaled(hitRateBatches), minHitRateBatches)
	if _, _, err := c.serve(t, batches); err != nil {
		return 0, err
	}
	hits, meanKeys, err := c.serve(t, batches)
	if err == nil && max(meanKeys-residentKeys, residentKeys-meanKeys) > residentTolerance {
		err = fmt.Errorf("the cache held %d keys on average, and could not be brought to %d", meanKeys, residentKeys)
	}
	return 100 * float64(hits) / float64(batches*readsPerBatch), err
}

// cacheAside is an application that reads from a cache, and stores what it does not find there.
type cacheAside struct {
	*target
	wanted *rand.Zipf
	// limitBytes is the server's maxmemory, and keyBytes about what a key takes of it.
	limitBytes, keyBytes int64
}

func appendCacheEntry(dst []byte, key int) []byte {
	return appendValue(appendName(appendWords(dst, 2, "SET"), keyPrefix, key), key, plainValueBytes)
}

// fill stores residentKeys that nobody wants, and limits the server to the memory that they take.
func (c *cacheAside) fill() error {
	emptyBytes, emptyErr := c.usedBytes()
	loadErr := c.Pipeline(residentKeys, func(dst []byte, i int) []byte { return appendCacheEntry(dst, wantedKeys+i) }, nil)
	fullBytes, fullErr := c.usedBytes()
	c.keyBytes = (fullBytes - emptyBytes) / residentKeys
	return cmp.Or(emptyErr, loadErr, fullErr, c.limitTo(fullBytes))
}

func (c *cacheAside) usedBytes() (int64, error) {
	info, err := c.info("memory")
	if err != nil {
		return 0, err
	}
	return strconv.ParseInt(info["used_memory"], 10, 64)
}

func (c *cacheAside) limitTo(limitBytes int64) error {
	c.limitBytes = limitBytes
	return c.run("CONFIG", "SET", "maxmemory", strconv.FormatInt(limitBytes, 10))
}

// calibrate moves the limit towards the one that holds residentKeys, and returns how many there are now.
func (c *cacheAside) calibrate() (keys int, err error) {
	size, err := c.Do("DBSIZE")
	if err != nil {
		return 0, fmt.Errorf("DBSIZE: %w", err)
	}
	// Half a step keeps the limit from swinging, since a cache takes time to fill new room.
	return int(size.Int), c.limitTo(c.limitBytes + (residentKeys-size.Int)*c.keyBytes/2)
}

func (c *cacheAside) serve(t *trial, batches int) (hits, meanKeys int, err error) {
	start, calibrations, keysSeen := time.Now(), 0, 0
	for batch := range batches {
		t.pause(time.Until(start.Add(time.Duration(batch) * batchInterval)))
		found, err := c.serveBatch()
		if err != nil {
			return 0, 0, err
		}
		hits += found
		if batch%batchesPerCalibration == 0 {
			keys, err := c.calibrate()
			if err != nil {
				return 0, 0, err
			}
			calibrations, keysSeen = calibrations+1, keysSeen+keys
		}
	}
	return hits, keysSeen / calibrations, nil
}

func (c *cacheAside) serveBatch() (hits int, err error) {
	var keys [readsPerBatch]int
	for i := range keys {
		keys[i] = int(c.wanted.Uint64())
	}
	var stores []byte
	read := func(dst []byte, i int) []byte { return appendName(appendWords(dst, 1, "GET"), keyPrefix, keys[i]) }
	err = c.Pipeline(readsPerBatch, read, func(i int, reply resp.Reply) error {
		switch value := valueOf(keys[i]); {
		case reply.Kind == resp.KindNull:
			stores = appendCacheEntry(stores, keys[i])
		case reply.Text == string(value[:]):
			hits++
		default:
			return errors.New("wrong data: GET gave another key's value")
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return hits, c.Exchange(stores, readsPerBatch-hits)
}
