package aof

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/replication"
)

func textOf(t *testing.T, fsys disk.FS, path string) string {
	t.Helper()
	contents, err := disk.Read(fsys, path)
	if err != nil {
		t.Fatal(err)
	}
	defer contents.Close()
	text, err := io.ReadAll(contents)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func incrOf(key string) string { return string(resp.AppendCommandStrings(nil, "INCR", key)) }

// replacements are the bytes that mean something in the format, and those one bit from the original.
func replacements(original byte) []byte {
	others := []byte("\x00\r\n#*$-0123456789")
	for bit := range 8 {
		others = append(others, original^1<<bit)
	}
	return slices.DeleteFunc(others, func(b byte) bool { return b == original })
}

func TestNoDamagedByteIsTakenForATornTail(t *testing.T) {
	// A length of 11 is one digit from 25, which takes in exactly the EXEC that follows.
	transaction := multi + incr + incrOf("eleven-long") + exec
	start := string(opening(replication.Position{ID: "a"})) + incr + "#TS:1\r\n"
	const stopped = annotationEnd + "\r\n"
	for name, test := range map[string]struct {
		file string
		// growable is the last argument's length, if nothing follows it.
		growable string
	}{
		"after a stop":                  {file: start + transaction + incrOf("eleven-long") + stopped},
		"ending in a transaction":       {file: start + transaction},
		"ending in commands":            {file: start + transaction + incr + incrOf("eleven-long"), growable: "11\r\neleven-long\r\n"},
		"with a torn write at the end":  {file: start + transaction + incr + incr + incr[:len(incr)-2]},
		"with an open transaction last": {file: start + transaction + multi + incr[:len(incr)-2]},
	} {
		load := func(file []byte) (Replayed, error) {
			_, replayed, err := replay(layoutOn(diskWith(map[string]string{"/data/my log.aof": string(file)})))
			return replayed, err
		}
		sound, err := load([]byte(test.file))
		if err != nil {
			t.Fatal(name, err)
		}
		soundBytes := len(test.file)
		if sound.Torn != nil {
			soundBytes = int(sound.Torn.Offset)
		}
		for at := range soundBytes {
			for _, b := range replacements(test.file[at]) {
				damaged := []byte(test.file)
				damaged[at] = b
				replayed, err := load(damaged)
				if err != nil || replayed.Commands == sound.Commands && (replayed.Torn == nil || replayed.Torn.Offset >= int64(soundBytes)) {
					continue // refused, or inside a key, a number or an annotation
				}
				// These are also what a crash leaves of another file, and no reader could tell.
				zeroedEnd := b == 0 && at == len(damaged)-1
				grownLength := test.growable != "" && slices.Contains([]int{0, 1}, at-(len(damaged)-len(test.growable)))
				if replayed.Torn == nil || !zeroedEnd && !grownLength {
					t.Errorf("%s: %q at %d leaves %d of %d commands, with the tail %v", name, b, at, replayed.Commands, sound.Commands, replayed.Torn)
				}
			}
		}
	}
}

func TestASwallowedCommandIsFoundFarIntoATail(t *testing.T) {
	for _, valueBytes := range []int{searchWindowBytes - 40, searchWindowBytes - 30, 2 * searchWindowBytes} {
		file := "*2\r\n$4\r\nINCR\r\n$99999999\r\n" + strings.Repeat("k", valueBytes)
		if _, replayed, err := replay(layoutOn(diskWith(map[string]string{"/data/my log.aof": file}))); err != nil || replayed.Torn == nil {
			t.Errorf("a torn value of %d bytes: %v", valueBytes, err)
		}
		if _, _, err := replay(layoutOn(diskWith(map[string]string{"/data/my log.aof": file + "\r\n" + incr}))); err == nil {
			t.Errorf("a command after %d bytes was missed", valueBytes)
		}
	}
}

func TestADamagedManifestOrBaseLoadsEverythingOrNothing(t *testing.T) {
	var base bytes.Buffer
	if err := (counters{"k": 40}).Write(t.Context(), &base, replication.Position{}); err != nil {
		t.Fatal(err)
	}
	const basePath = "/data/log/my log.aof.1.base.rdb"
	files := map[string]string{
		manifestPath:                      "file \"my log.aof.1.base.rdb\" seq 1 type b\nfile \"my log.aof.1.incr.aof\" seq 1 type i\n",
		basePath:                          base.String(),
		"/data/log/my log.aof.1.incr.aof": string(opening(replication.Position{ID: "a"})) + incr,
	}
	for _, path := range []string{manifestPath, basePath} {
		sound := files[path]
		for at := range len(sound) {
			variants := []string{sound[:at]}
			for _, b := range append(replacements(sound[at]), 'h') {
				variants = append(variants, sound[:at]+string([]byte{b})+sound[at+1:])
			}
			for _, files[path] = range variants {
				if found, _, err := replay(layoutOn(diskWith(files))); err == nil && found["k"] != 41 {
					t.Errorf("%q loads as %v", files[path], found)
				}
			}
		}
		files[path] = sound
	}

	files[manifestPath] = byteOrderMark + strings.NewReplacer("\n", "\r\n", " seq ", "\tseq\t").Replace(files[manifestPath])
	if found, _, err := replay(layoutOn(diskWith(files))); err != nil || found["k"] != 41 {
		t.Errorf("a manifest as an editor saved it: %v, %v", found, err)
	}
}

func TestASecondTailAtTheSameOffsetKeepsTheFirst(t *testing.T) {
	const path = "/data/my log.aof"
	d := diskWith(map[string]string{path: incr + multi, path + ".cut-at-21": "earlier"})
	torn := TornTail{Path: path, Offset: 21, Bytes: int64(len(multi))}
	if err := torn.Cut(d); err != nil {
		t.Fatal(err)
	}
	if first, second := textOf(t, d, path+".cut-at-21"), textOf(t, d, torn.KeptIn); first != "earlier" || second != multi {
		t.Errorf("kept %q and %q", first, second)
	}
}
