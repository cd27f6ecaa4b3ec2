package keyspace

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/store/value"
)

func TestARecordKeepsItsPartsAtEveryBorderOfItsLayout(t *testing.T) {
	f := newFixture(t)
	f.SetJournal(nil)
	lengths := []int{0, 1, longLength - 2, longLength - 1, longLength, longLength + 1, 256, value.MaxShortBytes, value.MaxShortBytes + 1}
	expiries := []int64{NoExpiry, time.Now().Add(time.Hour).UnixMilli(), farExpiry - 1, farExpiry, farExpiry + 1, math.MaxInt64}
	for _, keyLength := range append(lengths, 1<<16) {
		key := strings.Repeat("k", keyLength)
		check := func(length int, expiresAt int64) {
			text := strings.Repeat("0123456789", length/10+1)[:length]
			tx := f.writing(key)
			defer tx.End()
			setIn(tx, key, text, expiresAt)
			e := tx.Peek([]byte(key))
			if string(e.Key) != key || string(e.Value.Text().Bytes()) != text || e.ExpiresAt != expiresAt {
				t.Fatalf("a key of %d bytes, a string of %d and the expiry %d came back as %d, %d and %d",
					keyLength, length, expiresAt, len(e.Key), e.Value.Len(), e.ExpiresAt)
			}
		}
		// Each write replaces one that differs in its length or in its expiry, often in place.
		for _, length := range lengths {
			for _, expiresAt := range expiries {
				check(length, expiresAt)
			}
		}
		for _, expiresAt := range expiries {
			for _, length := range lengths {
				check(length, expiresAt)
			}
		}
	}
	if counted, used := f.UsedBytes(), f.store.Arena().Stats().UsedBytes; counted != used {
		t.Errorf("%d bytes are counted, and %d are in use", counted, used)
	}
}

func TestSmallKeysTakeSmallRecords(t *testing.T) {
	f := newFixture(t)
	for _, c := range []struct {
		key, text            string
		expiresAt, wantBytes int64
	}{
		{"item:123456", "123456", NoExpiry, 24},
		{strings.Repeat("k", 16), strings.Repeat("v", 32), time.Now().Add(time.Hour).UnixMilli(), 64},
	} {
		tx := f.writing(c.key)
		setIn(tx, c.key, c.text, c.expiresAt)
		if e := tx.Peek([]byte(c.key)); e.SizeBytes != c.wantBytes {
			t.Errorf("%s takes %d bytes, want %d", c.key, e.SizeBytes, c.wantBytes)
		}
		tx.End()
	}
}
