package migratecmd

import (
	"bytes"
	"cmp"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/persistence/snapshot"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/piece"
	"github.com/sluice/sluice/slots/migration"
)

const (
	// So many keys, or pieces, are sent ahead of their replies.
	keysInFlight   = 256
	piecesInFlight = 4
)

// delivery sends the keys of one MIGRATE.
type delivery struct {
	*target
	thresholds migration.Thresholds
	restore    []byte
	replace    bool
	compress   bool

	payload  bytes.Buffer
	inFlight []*parcel
	// refusal is the first error that the target replied with.
	refusal error
	// wholeOnly is set once the target has turned pieces down.
	wholeOnly bool
}

func newDelivery(t *target, c *config.Config, replace bool) *delivery {
	d := &delivery{target: t, thresholds: migration.ThresholdsOf(c), restore: []byte("RESTORE"), replace: replace, compress: c.RDBCompression}
	if c.ClusterEnabled {
		d.restore = []byte("RESTORE-ASKING")
	}
	return d
}

// send goes on after the target has refused a key, as Redis does.
func (d *delivery) send(parcels []parcel) error {
	var pacer pace.Pacer
	for i := range parcels {
		var err error
		if p := &parcels[i]; d.thresholds.IsBig(&p.value) {
			err = d.sendBig(p)
		} else if d.sendSmall(p); len(d.inFlight) == keysInFlight {
			err = d.collect()
		}
		if err != nil {
			return cmp.Or(d.refusal, err)
		}
		pacer.Steps(4)
	}
	err := d.collect()
	return cmp.Or(d.refusal, err)
}

// ttl is what the key has left. One that has just run out still must not become eternal.
func (p *parcel) ttl() []byte {
	if p.expiresAt == keyspace.NoExpiry {
		return []byte("0")
	}
	return strconv.AppendInt(nil, max(1, p.expiresAt-time.Now().UnixMilli()), 10)
}

// withOption queues a command whose last argument is REPLACE, if that was asked
// for. addMore adds the pending arguments before it.
func (d *delivery) withOption(args [][]byte, pending int, addMore func()) {
	if !d.replace {
		d.begin(pending, args...)
		addMore()
		return
	}
	d.begin(pending+1, args...)
	addMore()
	d.add([]byte("REPLACE"))
}

func (d *delivery) queueRestore(p *parcel, addPayload func()) {
	d.withOption([][]byte{d.restore, p.key, p.ttl()}, 1, addPayload)
	p.unanswered = true
	d.inFlight = append(d.inFlight, p)
}

func (d *delivery) sendSmall(p *parcel) {
	d.payload.Reset()
	_ = snapshot.Dump(&d.payload, &p.value, d.compress) // a Buffer takes everything
	d.queueRestore(p, func() { d.add(d.payload.Bytes()) })
}

// collect reads the replies for the keys in flight, and returns only an I/O error.
func (d *delivery) collect() error {
	for _, p := range d.inFlight {
		if err := d.settle(p, d.reply()); err != nil {
			return err
		}
	}
	d.inFlight = d.inFlight[:0]
	return nil
}

func (d *delivery) settle(p *parcel, outcome error) error {
	if _, refused := errors.AsType[resp.ReplyError](outcome); refused {
		p.unanswered = false
		d.refusal = cmp.Or(d.refusal, outcome)
		return nil
	}
	if outcome == nil {
		p.unanswered, p.delivered = false, true
	}
	return outcome
}

func (d *delivery) sendBig(p *parcel) error {
	if err := d.collect(); err != nil {
		return err
	}
	if !d.wholeOnly {
		d.withOption([][]byte{restorePiece, p.key, []byte("BEGIN")}, 0, func() {})
		err := d.reply()
		if err == nil {
			return d.sendPieces(p)
		}
		if !knowsNoPieces(err) {
			return d.settle(p, err)
		}
		d.wholeOnly = true
	}
	// The value is encoded twice, since its length comes first and it is never in
	// memory as a whole.
	var length byteCount
	_ = snapshot.Dump(&length, &p.value, false)
	d.queueRestore(p, func() {
		_, _ = d.out.Write(resp.AppendBulkHeader(nil, int(length)))
		_ = snapshot.Dump(d.out, &p.value, false) // collect reports the error
		_, _ = d.out.WriteString("\r\n")
	})
	return d.collect()
}

var restorePiece = []byte("RESTORE-PIECE")

func knowsNoPieces(err error) bool {
	refused, _ := errors.AsType[resp.ReplyError](err)
	return strings.HasPrefix(string(refused), "ERR unknown command") || strings.HasPrefix(string(refused), "NOPERM")
}

type byteCount int

func (n *byteCount) Write(p []byte) (int, error) {
	*n += byteCount(len(p))
	return len(p), nil
}

// sendPieces ends the delivery at any error, which leaves the key half-built.
func (d *delivery) sendPieces(p *parcel) error {
	unanswered := 0
	awaitDownTo := func(most int) (err error) {
		for ; unanswered > most && err == nil; unanswered-- {
			err = d.reply()
		}
		return err
	}
	cutter := piece.Cutter{LimitBytes: d.thresholds.PieceBytes(), Emit: func(cut []byte, _ float64) error {
		d.begin(0, restorePiece, p.key, []byte("ADD"), cut)
		unanswered++
		return awaitDownTo(piecesInFlight - 1)
	}}
	err := cutter.Cut(&p.value, piece.Properties{})
	if err == nil {
		// Every piece must be known to have arrived before the key is published.
		err = awaitDownTo(0)
	}
	if err != nil {
		return err
	}
	d.begin(0, restorePiece, p.key, []byte("END"), p.ttl())
	p.unanswered = true
	outcome := d.reply()
	return cmp.Or(d.settle(p, outcome), outcome)
}
