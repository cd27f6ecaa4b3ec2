package snapshot

import (
	"testing"

	"github.com/sluice/sluice/internal/base/draftname"
	"github.com/sluice/sluice/internal/dev/golden"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/slots"
)

func TestStagingKeepsItsFormat(t *testing.T) {
	staging := keyspace.Staging{Partial: slots.SetOf(slots.Range{First: 0, Last: 9}), Whole: slots.SetOf(slots.Range{First: 20, Last: 20})}
	text := encodeStaging(&staging)
	golden.Bytes(t, "staging.txt", []byte(auxStaging+"\n"+text+"\n"+draftname.StagedPrefix))
	if decoded, err := decodeStaging(text); err != nil || decoded != staging {
		t.Errorf("%q reads back as %v (%v)", text, decoded, err)
	}
	for _, bad := range []string{"", "2;0;1", "1;0", "1;x;", "1;;16384"} {
		if _, err := decodeStaging(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}
