package aof

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/replication"
)

// transcribe replays one file, and returns the commands that it ran.
func transcribe(fsys disk.FS, path string) (ran []byte, replayed Replayed, err error) {
	replayed, err = ReplayFiles(fsys, []string{path}, Target{
		Knows: knows,
		Snapshot: func(r *rdb.Reader) (err error) {
			for err == nil {
				_, err = r.Next()
			}
			if errors.Is(err, io.EOF) {
				return nil
			}
			return err
		},
		Command: func(args [][]byte) error {
			ran = resp.AppendCommand(ran, args...)
			return nil
		},
	})
	return ran, replayed, err
}

// A file that loads must load the same commands once its torn tail is cut off.
func FuzzCommandFile(f *testing.F) {
	const path = "/data/log/a"
	start := string(opening(replication.Position{ID: "a", Offset: 7, DB: 1}))
	f.Add(start + incr + annotationID + "b\r\n" + multi + incr + exec + annotationEnd + "\r\n" + incr)
	f.Add(incr + "#TS:1\r\n" + multi + incr)
	f.Add(incr + incr[:9] + "\x00\x00")
	f.Add("REDIS0004\x00\x01k\x011\xff" + incr)
	f.Fuzz(func(t *testing.T, text string) {
		d := diskWith(map[string]string{path: text})
		before, first, err := transcribe(d, path)
		if err != nil || first.Torn == nil {
			return
		}
		if err := first.Torn.Cut(d); err != nil {
			t.Fatal(err)
		}
		after, second, err := transcribe(d, path)
		if err != nil || second.Torn != nil || !bytes.Equal(before, after) {
			t.Fatalf("ran %q; after the cut %q, torn %v, error %v", before, after, second.Torn, err)
		}
	})
}

// A manifest that loads names only files of its own directory, and survives being rewritten.
func FuzzManifest(f *testing.F) {
	f.Add(twoFiles)
	f.Add("file \"my log\\x22\" seq 1 type i\nTYPE i seq 2 file b\n")
	f.Fuzz(func(t *testing.T, text string) {
		layout := layoutOn(diskWith(map[string]string{manifestPath: text}))
		read, err := layout.readManifest()
		if err != nil {
			return
		}
		if slices.ContainsFunc(read.parts(), func(p part) bool { return filepath.Dir(layout.path(p.name)) != layout.Dir }) {
			t.Fatalf("%+v leaves the directory", read)
		}
		if err := layout.writeManifest(read); err != nil {
			t.Fatal(err)
		}
		if again, err := layout.readManifest(); err != nil || !reflect.DeepEqual(again, read) {
			t.Fatalf("%+v came back as %+v, error %v", read, again, err)
		}
	})
}
