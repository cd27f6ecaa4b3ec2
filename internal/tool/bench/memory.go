package bench

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
)

const (
	// settling lets a server finish growing its tables and drop its buffers.
	settling = time.Second

	smallHashFields     = 10
	smallHashValueBytes = 8
)

func memoryRow(id, title string, ratio float64) Row {
	return Row{ID: id, Group: "memory", Title: "Resident bytes per " + title, Unit: bytesEach, Target: Target{ratioAtMost, ratio}}
}

var (
	keyMemory       = memoryRow("key-bytes", "key, of 2M", 0.6)
	fieldMemory     = memoryRow("hash-bytes", "hash field, of 2M", 0.5)
	memberMemory    = memoryRow("set-bytes", "set member, of 2M", 0.5)
	scoredMemory    = memoryRow("zset-bytes", "sorted-set member, of 2M", 0.6)
	smallHashMemory = memoryRow("small-hash-bytes", "hash of 10 small fields, of 1M", 1)
)

func memoryWorkloads() []workload {
	return []workload{
		{[]Row{memberMemory}, onEmptyServer(bigSet)},
		{[]Row{smallHashMemory}, onEmptyServer(smallHashes)},
	}
}

// loadWeighing runs load, and records in row by how much that grew the
// server's resident memory for each of count elements.
func (t *trial) loadWeighing(row Row, s *target, count int, load func() error) error {
	before, gaugeErr := s.residentBytes()
	if err := load(); err != nil {
		return err
	}
	t.pause(settling)
	t.measure(row, func() (float64, error) {
		after, err := s.residentBytes()
		return (after - before) / float64(count), cmp.Or(gaugeErr, err)
	})
	return nil
}

func bigSet(t *trial, s *target) error {
	key, all := bigTag+"set", span{count: t.scaled(bigCount)}
	return t.loadWeighing(memberMemory, s, all.count, func() error {
		return cmp.Or(s.load(setMembers, all, key), s.expect(all.count, "SCARD", key), s.check(getMember, all.sample(), key))
	})
}

func smallHashes(t *trial, s *target) error {
	all := span{count: t.scaled(1_000_000)}
	var fields [smallHashFields]string
	for f := range fields {
		fields[f] = fmt.Sprintf("field%d", f)
	}
	// The first letter keeps a value from being stored as a number.
	fieldValue := func(i, f int) [smallHashValueBytes]byte {
		value := valueOf(i*smallHashFields + f)
		value[0] = 'v'
		return [smallHashValueBytes]byte(value[:])
	}
	store := func(dst []byte, i int) []byte {
		dst = appendName(appendWords(dst, 1+2*smallHashFields, "HSET"), keyPrefix, i)
		for f, field := range fields {
			value := fieldValue(i, f)
			dst = resp.AppendBulk(resp.AppendBulkString(dst, field), value[:])
		}
		return dst
	}
	sample := all.sample()
	fetch := func(dst []byte, n int) []byte {
		return resp.AppendBulkString(appendName(appendWords(dst, 2, "HGET"), keyPrefix, sample[n]), fields[n%smallHashFields])
	}
	check := func(n int, reply resp.Reply) error {
		if want := fieldValue(sample[n], n%smallHashFields); reply.Text != string(want[:]) {
			return fmt.Errorf("wrong data: HGET gave %v, not %q", reply, want)
		}
		return nil
	}
	return t.loadWeighing(smallHashMemory, s, all.count, func() error {
		return cmp.Or(s.Pipeline(all.count, store, nil), s.expect(all.count, "DBSIZE"), s.Pipeline(len(sample), fetch, check))
	})
}

// peakGrowth samples gauge while work runs, and returns by how many percent
// the highest sample exceeds the first.
func peakGrowth(gauge func() (float64, error), interval time.Duration, work func() error) (float64, error) {
	before, err := gauge()
	if err != nil {
		return 0, err
	}
	done := make(chan error, 1)
	go func() { done <- work() }()
	peak := before
	for {
		select {
		case err := <-done:
			return 100 * (peak - before) / before, err
		case <-time.After(interval):
			sample, err := gauge()
			if err != nil {
				return 0, errors.Join(<-done, err)
			}
			peak = max(peak, sample)
		}
	}
}
