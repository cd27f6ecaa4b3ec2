// Package filecheck verifies snapshots and append-only files without loading
// them, and describes what they hold.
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

// Check verifies an RDB file, a single append-only file, a manifest or the
// directory of one, and reports to out. It changes nothing.
func Check(ctx context.Context, out io.Writer, path string) error {
	path, err := resolve(path)
	if err != nil {
		return err
	}
	// A snapshot is the same as an append-only file that has a preamble and no commands.
	var snapshotBytes int64
	target := aof.Target{
		Snapshot: func(r *rdb.Reader) error {
			summary, err := r.Survey(func(*rdb.Record, int64) error { return ctx.Err() })
			if snapshotBytes = r.Offset(); err == nil {
				describe(out, summary)
			}
			return err
		},
		Command: func([][]byte) error { return ctx.Err() },
	}
	var replayed aof.Replayed
	if name, isManifest := strings.CutSuffix(filepath.Base(path), aof.ManifestSuffix); isManifest {
		replayed, err = aof.Layout{FS: disk.OS{}, Dir: filepath.Dir(path), Name: name}.Replay(target)
	} else {
		replayed, err = aof.ReplayFiles(disk.OS{}, []string{path}, target)
	}
	switch {
	case err != nil:
		return err
	case snapshotBytes == 0 && strings.HasSuffix(path, ".rdb"):
		return fmt.Errorf("%s: not an RDB file: it has no header", path)
	case replayed.Bytes > snapshotBytes:
		fmt.Fprintf(out, "commands: %d\nfiles: %d\n", replayed.Commands, len(replayed.Files))
	}
	if at := replayed.Position; at.ID != "" {
		fmt.Fprintf(out, "ends at: replication id %s, offset %d\n", at.ID, at.Offset)
	}
	if replayed.Torn != nil {
		return fmt.Errorf("%w; what precedes it is sound, and a server cuts the rest off when it starts", replayed.Torn)
	}
	fmt.Fprintf(out, "%s: OK\n", path)
	return nil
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
}

func counts[K cmp.Ordered](byKey map[K]int64) string {
	var parts []string
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		parts = append(parts, fmt.Sprintf("%v=%d", key, byKey[key]))
	}
	return strings.Join(parts, " ")
}
