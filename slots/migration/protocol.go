package migration

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"time"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/cluster/topology"
	"github.com/sluice/sluice/internal/redis/resp"
)

// A stream opens with the source's hello and the target's welcome. The source
// then sends frames: RESP commands for the target to run, and a mark after them.
// The target answers each mark with an ack.
const streamKind bus.Kind = "migration"

const (
	// A source speaks the first version below level 2. In the second, the target logs how far
	// it has staged the slots, and seals them only once it keeps them as safely as the source.
	firstStreamVersion = 1
	streamVersion      = 2
	// markCommand has a mark as its one argument.
	markCommand       = "SLUICE-MARK"
	heartbeatInterval = 200 * time.Millisecond
)

type hello struct {
	Version int
	Job     topology.JobID
	Attempt int
	// Keys and Bytes are what the slots hold.
	Keys, Bytes int64
	Safety      safety `json:",omitzero"`
}

type welcome struct {
	// Refusal is why the target cannot take the slots, if it cannot.
	Refusal string `json:",omitempty"`
}

func versionMismatch(offered int) string {
	return fmt.Sprintf("the source speaks version %d of the migration protocol, and the target version %d", offered, streamVersion)
}

// demand is what the target must bring about before it acknowledges a mark.
type demand string

const (
	// wantSafe: the commands so far are as safe as an acknowledged write.
	wantSafe demand = ""
	// wantDurable: the copy is whole. The in-sync replicas have applied it, and the AOF has synced it.
	wantDurable demand = "durable"
	// wantSeal: they are safe, and nothing changes the copy until the attempt is
	// over. Another frame withdraws the demand, as a promise that the source has
	// proposed no commit.
	wantSeal demand = "seal"
)

type mark struct {
	// Frame counts from 1. A mark without one is a heartbeat, and gets no ack.
	Frame    uint64    `json:",omitempty"`
	Demand   demand    `json:",omitempty"`
	Progress *Progress `json:",omitempty"`
}

// ack covers all frames up to one. The latest is repeated as a heartbeat.
type ack struct {
	Frame uint64
	// Lack is why the target cannot take the slots yet. If the frame asked for a seal, it has none.
	Lack string `json:",omitempty"`
}

func appendMark(frame []byte, m mark) []byte {
	encoded, err := json.Marshal(m)
	if err != nil {
		panic(fmt.Sprintf("migration: encoding %+v: %v", m, err))
	}
	return resp.AppendCommand(frame, []byte(markCommand), encoded)
}

// patientReader fails a read that gets no byte within the limit. Whoever ends ctx
// can interrupt a read in progress by moving the deadline.
type patientReader struct {
	ctx   context.Context
	conn  net.Conn
	limit func() time.Duration
}

func (r patientReader) Read(p []byte) (int, error) {
	if err := r.conn.SetReadDeadline(time.Now().Add(r.limit())); err != nil {
		return 0, err
	}
	if err := context.Cause(r.ctx); err != nil {
		return 0, err
	}
	return r.conn.Read(p)
}
