package node

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"strconv"

	"github.com/sluice/sluice/internal/persistence"
	"github.com/sluice/sluice/internal/persistence/filecheck"
	"github.com/sluice/sluice/internal/redis/rdb"
)

// CheckFile returns nil if a node with so many databases would load a file whole, and
// reports to out what it holds. The path is that of a snapshot, a single append-only
// file, a manifest or the directory of one. No file is changed.
func CheckFile(ctx context.Context, out io.Writer, path string, databases int) error {
	return withIdleNode(databases, func(files *persistence.Manager) error { return filecheck.Check(ctx, out, path, files) })
}

// CheckSnapshot is CheckFile for the bytes of a snapshot, with no report.
func CheckSnapshot(ctx context.Context, file io.Reader, databases int) error {
	r, err := rdb.NewReader(file)
	if err != nil {
		return err
	}
	return withIdleNode(databases, func(files *persistence.Manager) error { return files.TrySnapshot(ctx, r) })
}

// withIdleNode lends the loader of a node that is wired as any other, but never started.
// Such a node uses no directory, so this works where none can be written.
func withIdleNode(databases int, use func(*persistence.Manager) error) error {
	n, err := newNode(Config{Args: []string{"--save", "", "--databases", strconv.Itoa(databases)}, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	if err = n.wire(); err == nil {
		err = use(n.persistence.files)
	}
	return errors.Join(err, n.Close())
}
