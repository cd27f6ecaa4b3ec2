package command

import (
	"bytes"
	"slices"

	"github.com/sluice/sluice/internal/keyspace"
	"github.com/sluice/sluice/internal/resp"
)

const (
	// maxPreviewedArgs leaves out commands of many keys, which prefetch their own.
	maxPreviewedArgs = 16
	// minRun is the fewest requests for one key that are worth queueing for it.
	minRun = 8
)

// Preview implements server.Previewer.
func (cl *Client) Preview(requests []resp.Request) {
	var buffer [keyspace.MaxPrefetch][]byte
	keys := buffer[:0]
	for i := range min(len(requests), len(buffer)) {
		if args := requests[i].Args; len(args) > 1 && len(args) <= maxPreviewedArgs {
			keys = append(keys, args[1])
		}
	}
	cl.tx.Foresee(keys)
	if len(keys) < max(minRun, len(requests)) || slices.ContainsFunc(keys, func(key []byte) bool { return !bytes.Equal(key, keys[0]) }) {
		return
	}
	spec := cl.lookUp(requests[0].Args)
	if spec == nil || spec.onlyKey != 1 || spec.Flags.Has(Blocking|MayRunLong) || cl.multi.open {
		return
	}
	key, elements := keys[0], buffer[:0]
	for i := range requests {
		switch args := requests[i].Args; {
		case len(args) < 3:
		case spec.Categories&CategorySortedSet != 0:
			elements = append(elements, args[len(args)-1])
		case spec.Categories&(CategoryHash|CategorySet) != 0:
			elements = append(elements, args[2])
		}
	}
	cl.tx.EnterLane(key)
	cl.tx.PrefetchElements(key, elements)
}

// EndPreview implements server.Previewer.
func (cl *Client) EndPreview() {
	cl.tx.LeaveLane()
	cl.tx.Foresee(nil)
}

// lookUp spares the table a client's repeats of one command.
func (cl *Client) lookUp(args [][]byte) *Spec {
	if last := cl.lastSpec.Load(); last != nil && last.isNamed(args[0]) {
		return last
	}
	return cl.dispatcher.Lookup(args)
}
