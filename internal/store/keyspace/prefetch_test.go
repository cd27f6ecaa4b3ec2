package keyspace

import (
	"reflect"
	"testing"
)

func TestATableFillsTwoCacheLines(t *testing.T) {
	if size := reflect.TypeFor[table]().Size(); size != 128 {
		t.Errorf("a table has %d bytes, and prefetching counts on 128", size)
	}
}

func TestForeseenKeyIsForgottenBeforeItsBufferIsReused(t *testing.T) {
	f, buffer := newFixture(t), []byte("one")
	tx := f.NewTx()
	tx.PrefetchKeys([][]byte{[]byte("other"), buffer})
	if tx.locate(buffer) != locate(buffer) || tx.locate(buffer[:2]) != locate(buffer[:2]) {
		t.Error("a foreseen key, or its start, is located wrongly")
	}
	tx.PrefetchKeys(nil)
	if copy(buffer, "two"); tx.locate(buffer) != locate(buffer) {
		t.Error("a new key took the place of an old one")
	}
}
