package rdb

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// uncheckedEnd ends a file that has no checksum.
const uncheckedEnd = "\xff\x00\x00\x00\x00\x00\x00\x00\x00"

// decodeEveryWay reads a file in order, in parallel and by way of payloads, which must agree.
func decodeEveryWay(t *testing.T, file []byte) (all dataset, dropped []string) {
	t.Helper()
	all = mustDecode(t, file)
	inParallel, err := decodeInParallel(file)
	if err != nil {
		t.Fatal(err)
	}
	assertSame(t, inParallel, all)
	assertSame(t, viaPayloads(t, file), all)
	r, _ := NewReader(bytes.NewReader(file))
	summary, err := r.Survey(nil)
	if err != nil {
		t.Fatal(err)
	}
	return all, summary.Dropped
}

func TestFilesOfRedis8(t *testing.T) {
	all, dropped := decodeEveryWay(t, readFile(t, testkit.SharedPath(t, "rdb-newer", "module_aux_empty.rdb")))
	if len(all) != 0 || !slices.Equal(dropped, []string{"the state of the module graphdata"}) {
		t.Errorf("got %v, and dropped %q", all, dropped)
	}
	all, dropped = decodeEveryWay(t, readFile(t, testkit.SharedPath(t, "rdb-newer", "stream_v13_idmp.rdb")))
	items := "\n" + strings.Join(all["0/stream_lp1_cg2_pel1_prod2_ent1"].Items, "\n")
	for kind, want := range map[string]int{"entry": 3, "group": 2, "pending": 2, "owns": 2} {
		if got := strings.Count(items, "\n"+kind+" "); got != want {
			t.Errorf("%d of %s, want %d, in %s", got, kind, want, items)
		}
	}
	if len(dropped) != 1 || !strings.Contains(dropped[0], "idempotent producers") {
		t.Errorf("dropped %q", dropped)
	}
}

func TestHashesWithTemplates(t *testing.T) {
	const (
		template = "\xf2\x07\x02\x01a\x01b"
		// Listpacks of 7, "x", 5 and of "a", "b".
		values = "\x0e" + "\x0e\x00\x00\x00\x03\x00" + "\x07\x01" + "\x81x\x02" + "\x05\x01" + "\xff"
		fields = "\x0d" + "\x0d\x00\x00\x00\x02\x00" + "\x81a\x02" + "\x81b\x02" + "\xff"
	)
	all, _ := decodeEveryWay(t, []byte("REDIS0015"+template+
		"\x1d\x011\x00"+fields+values+
		"\x1e\x012"+values+
		"\x1f\x013\x01\x02\x01a\x01b\x01x\xc0\x05"+
		"\x20\x014\x07\x01x\x015"+uncheckedEnd))
	hash := decoded{Type: "hash", Items: []string{"a=x@0", "b=5@0"}}
	assertSame(t, all, dataset{"0/1": hash, "0/2": hash, "0/3": hash, "0/4": hash})
}

func TestReleasedEntriesGetAnOwner(t *testing.T) {
	id := strings.Repeat("\x00", 7) + "\x01" + strings.Repeat("\x00", 8)
	const emptyStream, noProducers = "\x00" + "\x00\x01\x00" + "\x00\x00\x01\x00\x01", "\x05\x05\x00\x00\x00"
	group := "\x01\x01g\x01\x00\x01" + "\x01" + id + strings.Repeat("\x00", 8) + "\x02" + "\x00" + "\x01" + id
	all, dropped := decodeEveryWay(t, []byte("REDIS0014\x1b\x01x"+emptyStream+group+noProducers+uncheckedEnd))
	items := all["0/x"].Items
	if want := []string{"pending 1-0 0 2", "consumer (released) 0 -1", "owns 1-0"}; !slices.Equal(items[len(items)-3:], want) || len(dropped) > 0 {
		t.Errorf("got %q, and dropped %q", items, dropped)
	}
}
