// Package filecheck says whether a node would load a snapshot or an append-only file,
// and describes what it holds.
package filecheck

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/persistence/aof"
	"github.com/sluice/sluice/internal/redis/rdb"
)

// Loader is a node that tries files as it would load them. It takes one.
type Loader interface {
	TrySnapshot(context.Context, *rdb.Reader) error
	TryReplay(context.Context, func(aof.Target) (aof.Replayed, error)) (aof.Replayed, error)
}

// Check verifies an RDB file, a single append-only file, a manifest or the
// directory of one, and reports to out. It changes nothing. The verdict is the loader's.
func Check(ctx context.Context, out io.Writer, path string, loader Loader) error {
	path, err := resolve(path)
	if err != nil {
		return err
	}
	if strings.HasSuffix(path, ".rdb") {
		err = checkSnapshot(ctx, out, path, loader)
	} else {
		err = checkAppendOnly(ctx, out, path, loader)
	}
	if err == nil {
		fmt.Fprintf(out, "%s: OK\n", path)
	}
	return err
}

func checkSnapshot(ctx context.Context, out io.Writer, path string, loader Loader) error {
	if err := readSnapshot(path, func(r *rdb.Reader) error { return loader.TrySnapshot(ctx, r) }); err != nil {
		return err
	}
	describeSnapshot(ctx, out, path)
	return ctx.Err()
}

// checkAppendOnly also takes a snapshot by another name, which is the same as an
// append-only file that has a preamble and no commands.
func checkAppendOnly(ctx context.Context, out io.Writer, path string, loader Loader) error {
	replayed, err := loader.TryReplay(ctx, func(target aof.Target) (aof.Replayed, error) {
		if name, isManifest := strings.CutSuffix(filepath.Base(path), aof.ManifestSuffix); isManifest {
			return aof.Layout{FS: disk.OS{}, Dir: filepath.Dir(path), Name: name}.Replay(target)
		}
		return aof.ReplayFiles(disk.OS{}, []string{path}, target)
	})
	if err != nil {
		return err
	}
	if snapshotBytes := describeSnapshot(ctx, out, replayed.Files[0]); replayed.Bytes > snapshotBytes {
		fmt.Fprintf(out, "commands: %d\nfiles: %d\n", replayed.Commands, len(replayed.Files))
	}
	if at := replayed.Position; at.ID != "" {
		fmt.Fprintf(out, "ends at: replication id %s, offset %d\n", at.ID, at.Offset)
	}
	if replayed.Torn != nil {
		return fmt.Errorf("%w; what precedes it is sound, and a server moves the rest to a file of its own when it starts", replayed.Torn)
	}
	return ctx.Err()
}

func readSnapshot(path string, read func(*rdb.Reader) error) error {
	file, err := disk.Read(disk.OS{}, path)
	if err != nil {
		return err
	}
	defer file.Close()
	r, err := rdb.NewReader(file)
	if err == nil {
		err = read(r)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// describeSnapshot reports on the snapshot that a file starts with, if any, and returns its size.
func describeSnapshot(ctx context.Context, out io.Writer, path string) (size int64) {
	// The file has loaded, so an error means only that there is nothing to describe.
	_ = readSnapshot(path, func(r *rdb.Reader) error {
		summary, err := r.Survey(func(*rdb.Record, int64) error { return ctx.Err() })
		if err == nil {
			describe(out, summary)
			size = r.Offset()
		}
		return err
	})
	return size
}

// resolve turns a directory into the manifest in it.
func resolve(path string) (string, error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		return path, err
	}
	names, err := disk.OS{}.List(path)
	names = slices.DeleteFunc(names, func(name string) bool {
		return !strings.HasSuffix(name, aof.ManifestSuffix) || strings.HasPrefix(name, "temp-")
	})
	if len(names) != 1 {
		return "", errors.Join(fmt.Errorf("%s is a directory with %d manifests: name the file to check", path, len(names)), err)
	}
	return filepath.Join(path, names[0]), nil
}

func describe(out io.Writer, s rdb.Summary) {
	fmt.Fprintf(out, "RDB version: %d\n", s.Version)
	for _, program := range []string{"sluice", "valkey", "redis"} {
		if version := s.Aux[program+"-ver"]; version != "" {
			fmt.Fprintf(out, "written by: %s %s\n", program, version)
			break
		}
	}
	if id := s.Aux["repl-id"]; id != "" {
		fmt.Fprintf(out, "taken at: replication id %s, offset %s\n", id, s.Aux["repl-offset"])
	}
	fmt.Fprintf(out, "keys: %d (%d with an expiry time)\n", s.Keys, s.Expiring)
	if s.Keys > 0 {
		fmt.Fprintf(out, "by type: %s\nby database: %s\n", counts(s.ByType), counts(s.KeysByDB))
	}
	if s.Functions > 0 {
		fmt.Fprintf(out, "libraries of functions: %d\n", s.Functions)
	}
	for _, what := range s.Dropped {
		fmt.Fprintf(out, "not kept: %s\n", what)
	}
}

func counts[K cmp.Ordered](byKey map[K]int64) string {
	var parts []string
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		parts = append(parts, fmt.Sprintf("%v=%d", key, byKey[key]))
	}
	return strings.Join(parts, " ")
}
