package reshard

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// unsettled is the error of a cluster whose nodes do not agree yet.
type unsettled string

func (u unsettled) Error() string { return string(u) }

// final wraps an error that waiting would not mend, whatever caused it.
type final struct{ error }

func (f final) Unwrap() error { return f.error }

// MayPass reports whether an error is one that a failover, an election or a restart
// brings about, so that a new plan may succeed. None is, until the cluster has answered once.
func (c *Cluster) MayPass(err error) bool {
	if _, isFinal := errors.AsType[final](err); isFinal || c.known == nil {
		return false
	}
	if reply, ok := errors.AsType[redis.Error](err); ok {
		code, _, _ := strings.Cut(reply.Error(), " ")
		return code == "CLUSTERDOWN" || code == "LOADING" || code == "TRYAGAIN" || strings.Contains(reply.Error(), topology.ErrUnknown.Error())
	}
	_, broken := errors.AsType[net.Error](err)
	_, early := errors.AsType[unsettled](err)
	return broken || early || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, context.DeadlineExceeded)
}

func isReply(err error) bool {
	_, is := errors.AsType[redis.Error](err)
	return is
}
