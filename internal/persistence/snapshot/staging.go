package snapshot

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/sluice/sluice/internal/base/draftname"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/slots"
)

// auxStaging is the property that lists the staged slots, as VERSION;PARTIAL;WHOLE. Other
// programs ignore it, so the keys of partial slots are also saved under reserved names.
const (
	auxStaging     = "sluice-staging"
	stagingVersion = "1"
)

func encodeStaging(staging *keyspace.Staging) string {
	return strings.Join([]string{stagingVersion, staging.Partial.String(), staging.Whole.String()}, ";")
}

func decodeStaging(text string) (staging keyspace.Staging, err error) {
	fields := strings.Split(text, ";")
	if len(fields) != 3 || fields[0] != stagingVersion {
		return staging, fmt.Errorf("the property %s is %.40q, but this build reads only version %s", auxStaging, text, stagingVersion)
	}
	for i, set := range []*slots.Set{&staging.Partial, &staging.Whole} {
		if *set, err = slots.ParseSet(fields[i+1]); err != nil {
			return staging, fmt.Errorf("the property %s: %w", auxStaging, err)
		}
	}
	return staging, nil
}

// loadedName returns the name that a saved key has in memory. A staged key gets its own
// name back only if its slot will be hidden.
func loadedName(saved []byte, staging *keyspace.Staging) []byte {
	if staging == nil {
		return saved
	}
	if name, isStaged := bytes.CutPrefix(saved, []byte(draftname.StagedPrefix)); isStaged && staging.Partial.Has(slots.ForKey(name)) {
		return name
	}
	return saved
}
