package aof

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/base/disk/disktest"
	"github.com/sluice/sluice/replication"
)

const (
	incr  = "*2\r\n$4\r\nINCR\r\n$1\r\nk\r\n"
	multi = "*1\r\n$5\r\nMULTI\r\n"
	exec  = "*1\r\n$4\r\nEXEC\r\n"

	manifestPath = "/data/log/my log.aof.manifest"
	twoFiles     = "# a comment\nfile old seq 1 type h\nfile a seq 1 type b\nfile b seq 2 type i\n"
)

func knows(name string, argCount int) bool {
	return map[string]int{"INCR": 2, "SELECT": 2, "MULTI": 1, "EXEC": 1}[name] == argCount
}

func diskWith(files map[string]string) *disktest.Disk {
	d := disktest.New()
	for path, text := range files {
		file, _ := d.Create(path)
		_, _ = io.WriteString(file, text) // this disk has no faults
	}
	return d
}

func TestATornTailIsFoundAtEveryLength(t *testing.T) {
	const annotation = "#TS:1700000000\r\n"
	const whole = incr + annotation + multi + incr + incr + exec
	for length := range len(whole) + 1 {
		sound, count := 0, 0
		switch {
		case length == len(whole):
			sound, count = length, 3
		case length >= len(incr+annotation):
			sound, count = len(incr+annotation), 1
		case length >= len(incr):
			sound, count = len(incr), 1
		}
		for _, zeros := range []string{"", strings.Repeat("\x00", 5000)} {
			d := diskWith(map[string]string{manifestPath: twoFiles, "/data/log/a": "", "/data/log/b": whole[:length] + zeros})
			found, replayed, err := replay(layoutOn(d))
			if err != nil || found["k"] != count || (replayed.Torn == nil) != (sound == length+len(zeros)) {
				t.Fatalf("length %d+%d: count %d, torn %v, %v", length, len(zeros), found["k"], replayed.Torn, err)
			}
			if replayed.Torn == nil {
				continue
			}
			if err := replayed.Torn.Cut(d); err != nil {
				t.Fatal(err)
			}
			if _, replayed, _ = replay(layoutOn(d)); replayed.Torn != nil || replayed.Bytes != int64(sound) {
				t.Fatalf("length %d: %d bytes are left, want %d", length, replayed.Bytes, sound)
			}
			if kept := textOf(t, d, fmt.Sprint("/data/log/b.cut-at-", sound)); kept != whole[sound:length]+zeros {
				t.Fatalf("length %d: %q was kept", length, kept)
			}
		}
	}
}

func TestDamageIsNamedByFileAndOffset(t *testing.T) {
	for want, files := range map[string][3]string{
		"/data/log/b: offset 21: Protocol error":            {twoFiles, "", incr + "garbage\r\n" + incr},
		"/data/log/b: offset 42: Protocol error":            {twoFiles, "", incr + incr + "\x00\x00\x00" + incr},
		"/data/log/b: offset 21: a command claims":          {twoFiles, "", incr + strings.Replace(incr, "$1", "$9991", 1) + incr + incr},
		"/data/log/b: offset 0: unknown command":            {twoFiles, "", strings.Replace(incr, "INCR", "INCX", 1)},
		"/data/log/a: offset 21: the file ends with":        {twoFiles, incr + multi, incr},
		"/data/log/a: offset 10: the data ends too early":   {twoFiles, "REDIS0010\xff", incr},
		"open /data/log/c: file does not exist":             {"file c seq 1 type i\n"},
		"my log.aof.manifest, line 2: a second base":        {"file a seq 1 type b\nfile b seq 2 type b\n"},
		"my log.aof.manifest, line 1: \"../a\" is a path":   {"file ../a seq 1 type b\n"},
		"my log.aof.manifest, line 1: expected \"file NAME": {"file a seq\n"},
		"my log.aof.manifest: it lists no files":            {""},
	} {
		d := diskWith(map[string]string{manifestPath: files[0], "/data/log/a": files[1], "/data/log/b": files[2]})
		if _, _, err := replay(layoutOn(d)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestALostManifestIsNotTakenForAFreshStart(t *testing.T) {
	_, _, err := replay(layoutOn(diskWith(map[string]string{"/data/log/my log.aof.1.incr.aof": incr})))
	if err == nil || errors.Is(err, ErrAbsent) {
		t.Fatalf("got %v", err)
	}
}

func TestTheSingleFileOfOldRedisIsTakenOver(t *testing.T) {
	var preamble bytes.Buffer
	if err := (counters{"k": 40}).Write(t.Context(), &preamble, replication.Position{}); err != nil {
		t.Fatal(err)
	}
	d := diskWith(map[string]string{"/data/my log.aof": preamble.String() + incr})
	s := startServer(t, d, always)
	s.mustIncr(t, "k")
	s.stop()
	if found, replayed, err := replay(layoutOn(d)); err != nil || found["k"] != 42 || len(replayed.Files) != 2 {
		t.Fatalf("%v from %v, %v", found, replayed.Files, err)
	}
}
