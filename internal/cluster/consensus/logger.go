package consensus

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// raftLogger sends Raft's log to slog. Its errors about other nodes repeat many
// times a second while one is down, which gossip reports once; they count as
// debugging detail, and so does everything below an error.
func raftLogger(log *slog.Logger) hclog.Logger {
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	logger.RegisterSink(&slogSink{log})
	return logger
}

type slogSink struct{ log *slog.Logger }

func (s *slogSink) Accept(_ string, level hclog.Level, message string, args ...any) {
	severity := slog.LevelDebug
	// A missing entry is how the leader finds that a new node needs the snapshot.
	if level >= hclog.Error && !concernsPeer(message, args) && !slices.Contains(args, any(raft.ErrLogNotFound)) {
		severity = slog.LevelError
	}
	s.log.Log(context.Background(), severity, "raft: "+message, args...)
}

func concernsPeer(message string, args []any) bool {
	for _, arg := range args {
		err, _ := arg.(error)
		if arg == "peer" || arg == "target" || errors.As(err, new(*net.OpError)) || errors.Is(err, net.ErrClosed) {
			return true
		}
	}
	return strings.Contains(message, "incoming command") || strings.Contains(message, "install snapshot")
}
