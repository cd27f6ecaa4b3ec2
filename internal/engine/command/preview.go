package command

import (
	"bytes"
	"slices"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
)

// maxPreviewedArgs leaves out commands of many keys, which prefetch their own.
const maxPreviewedArgs = 16

// Preview implements server.Pipeliner.
func (cl *Client) Preview(requests []resp.Request) {
	var buffer [keyspace.MaxPrefetch][]byte
	keys := buffer[:0]
	for i := range min(len(requests), len(buffer)) {
		if args := requests[i].Args; len(args) > 1 && len(args) <= maxPreviewedArgs {
			keys = append(keys, args[1])
		}
	}
	cl.tx.PrefetchKeys(keys)
	if len(keys) > 1 && len(keys) == len(requests) && !slices.ContainsFunc(keys, func(key []byte) bool { return !bytes.Equal(key, keys[0]) }) {
		cl.previewElements(requests)
	}
}

// previewElements takes requests that all have the same first argument, and goes by
// the first to guess which argument is a field or member.
func (cl *Client) previewElements(requests []resp.Request) {
	spec := cl.lookUp(requests[0].Args)
	if spec == nil || spec.Categories&(CategoryHash|CategorySet|CategorySortedSet) == 0 {
		return
	}
	var buffer [keyspace.MaxPrefetch][]byte
	elements := buffer[:0]
	for i := range requests {
		switch args := requests[i].Args; {
		case len(args) < 3:
		case spec.Categories&CategorySortedSet != 0:
			elements = append(elements, args[len(args)-1])
		default:
			elements = append(elements, args[2])
		}
	}
	cl.tx.PrefetchElements(requests[0].Args[1], elements)
}

// EndPreview implements server.Pipeliner.
func (cl *Client) EndPreview() { cl.tx.PrefetchKeys(nil) }
