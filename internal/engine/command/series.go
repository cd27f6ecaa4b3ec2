package command

import (
	"github.com/sluice/sluice/internal/base/pace"
	"github.com/sluice/sluice/internal/redis/resp"
)

// seriesWindowBytes of arguments may be on their way to the replicas and the disk at once.
const seriesWindowBytes = 1 << 20

// Series runs commands for a handler that holds no keys, each as if its client had sent
// it alone. Other clients are served between them. The guards are not asked again.
type Series struct {
	outer     *Call
	out       *resp.Writer
	pacer     pace.Pacer
	sentBytes int
}

// StartSeries begins a series. The command must have the NoMulti and NoScript flags.
func (c *Call) StartSeries() *Series {
	c.SkipLog()
	return &Series{outer: c, out: resp.NewDiscardWriter()}
}

// Run runs a command that does not block, and returns its error reply or "".
func (s *Series) Run(args ...[]byte) (refusal string) {
	cl := s.outer.Client
	if err := cl.ctx.Err(); err != nil {
		return "ERR the command was interrupted: " + err.Error()
	}
	errorsBefore := s.out.ErrorCount()
	cl.execute(&Call{Spec: cl.dispatcher.LookupLogged(args), Args: args, Out: s.out, Tx: cl.tx, Client: cl})
	_ = s.out.Drain() // it only discards
	for _, arg := range args {
		s.sentBytes += len(arg)
		s.pacer.Element(len(arg))
	}
	if s.sentBytes >= seriesWindowBytes {
		s.sentBytes = 0
		if cl.BeforeSend() != nil {
			cl.Conn.Kill() // the outcome of the writes so far is unknown
		}
	}
	if s.out.ErrorCount() != errorsBefore {
		return s.out.LastError()
	}
	return ""
}
