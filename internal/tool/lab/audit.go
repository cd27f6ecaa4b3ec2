package lab

import (
	"context"
	"errors"
	"slices"

	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/local"
)

// auditBatch is the number of keys read back by one MGET.
const auditBatch = 500

// audit looks for each created key, noting the answers in history, and returns
// a last read of each register.
func (w *workload) audit(ctx context.Context, history []operation) (finalReads []operation, err error) {
	for group, g := range w.groups {
		router := loadgen.NewRouter(w.dialer, w.addrs, patientTimeout)
		defer router.Close()
		var created []*operation
		for i := range history {
			if op := &history[i]; op.group == group && op.action == create {
				created = append(created, op)
			}
		}
		for batch := range slices.Chunk(created, auditBatch) {
			if err := insist(ctx, func() error { return g.lookFor(ctx, router, batch) }); err != nil {
				return finalReads, err
			}
		}
		for register := range g.register() + 1 {
			err := insist(ctx, func() error {
				op := w.send(ctx, router, operation{action: read, group: group, register: register})
				if op.outcome != loadgen.Done {
					return errors.New("GET failed: " + op.failure)
				}
				finalReads = append(finalReads, op)
				return nil
			})
			if err != nil {
				return finalReads, err
			}
		}
	}
	return finalReads, nil
}

func insist(ctx context.Context, attempt func() error) error {
	ctx, cancel := context.WithTimeout(ctx, patientTimeout)
	defer cancel()
	return local.Poll(ctx, attempt)
}

func (g *group) lookFor(ctx context.Context, router *loadgen.Router, created []*operation) error {
	args := []string{"MGET"}
	for _, op := range created {
		args = append(args, g.key(*op))
	}
	reply, _, err := router.Try(ctx, args...)
	if err != nil {
		return err
	}
	if len(reply.Elems) != len(created) {
		return errors.New("MGET gave the wrong number of values")
	}
	for i, op := range created {
		op.audited, op.found = true, valueIn(reply.Elems[i]) == op.value
	}
	return nil
}
