package aof

import (
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
	"github.com/sluice/sluice/replication"
)

func TestAnnotationsKeepTheirFormat(t *testing.T) {
	golden.Bytes(t, "opening.aof", opening(replication.Position{ID: "h1", Offset: 500, DB: 3}))
	golden.Bytes(t, "opening-at-no-position.aof", opening(replication.Position{}))
	golden.Bytes(t, "new-id.aof", []byte(annotationID+"h2"))
}
