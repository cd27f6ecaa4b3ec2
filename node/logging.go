package node

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"

	"github.com/sluice/sluice/internal/config"
)

var logLevels = map[config.LogLevel]slog.Level{
	config.LogDebug:   slog.LevelDebug - 4,
	config.LogVerbose: slog.LevelDebug,
	config.LogNotice:  slog.LevelInfo,
	config.LogWarning: slog.LevelWarn,
	config.LogNothing: slog.LevelError + 4,
}

// newLogger returns the logger that logfile and loglevel ask for. Its level
// follows CONFIG SET. The closer releases the file.
func newLogger(live *config.Live) (*slog.Logger, io.Closer, error) {
	var out io.WriteCloser = standardOutput{os.Stdout}
	if c := live.Get(); c.LogFile != "" {
		file := &logFile{path: c.Path(c.LogFile)}
		if err := file.openLocked(); err != nil {
			return nil, nil, fmt.Errorf("logfile: %w", err)
		}
		out = file
	}
	options := &slog.HandlerOptions{Level: liveLevel{live}}
	return slog.New(liveFormat{live, slog.NewTextHandler(out, options), slog.NewJSONHandler(out, options)}), out, nil
}

// liveFormat is the handler that log-format names at the moment.
type liveFormat struct {
	live       *config.Live
	text, json slog.Handler
}

func (f liveFormat) Enabled(ctx context.Context, level slog.Level) bool {
	return f.text.Enabled(ctx, level)
}

func (f liveFormat) Handle(ctx context.Context, record slog.Record) error {
	if f.live.Get().LogFormat == "json" {
		return f.json.Handle(ctx, record)
	}
	return f.text.Handle(ctx, record)
}

func (f liveFormat) WithAttrs(attrs []slog.Attr) slog.Handler {
	return liveFormat{f.live, f.text.WithAttrs(attrs), f.json.WithAttrs(attrs)}
}

func (f liveFormat) WithGroup(name string) slog.Handler {
	return liveFormat{f.live, f.text.WithGroup(name), f.json.WithGroup(name)}
}

type liveLevel struct{ live *config.Live }

func (l liveLevel) Level() slog.Level { return logLevels[l.live.Get().LogLevel] }

// standardOutput outlives the node.
type standardOutput struct{ io.Writer }

func (standardOutput) Close() error { return nil }

// logFile appends to whichever file is at path, since the logrotate rules that
// come with Redis rename the log and send no signal.
type logFile struct {
	path string

	mu     sync.Mutex
	file   *os.File // nil once closed
	opened os.FileInfo
}

func (f *logFile) openLocked() error {
	file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		file.Close()
		return err
	}
	if f.file != nil {
		f.file.Close()
	}
	f.file, f.opened = file, info
	return nil
}

func (f *logFile) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.file == nil {
		return 0, os.ErrClosed
	}
	if info, err := os.Stat(f.path); err != nil || !os.SameFile(info, f.opened) {
		// If this fails, as when descriptors run out, the old file takes the line.
		_ = f.openLocked()
	}
	return f.file.Write(line)
}

func (f *logFile) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	file := f.file
	if file == nil {
		return nil
	}
	f.file = nil
	return file.Close()
}
