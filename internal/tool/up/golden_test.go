package up

import (
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
)

func TestTheRecordKeepsItsFormat(t *testing.T) {
	golden.JSON(t, recordName, record{Version: 1, Shape: Shape{Shards: 3, Replicas: 1, Port: 7001}, Formed: true, Password: true, TLS: true})
}
