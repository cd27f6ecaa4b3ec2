package node_test

import (
	"bytes"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/node"
)

func commandFile(commands ...string) (file []byte) {
	for _, command := range commands {
		file = resp.AppendCommandStrings(file, strings.Fields(command)...)
	}
	return file
}

// verdicts returns what CheckFile says of a file, and what a node that is started on it does.
func verdicts(t *testing.T, port int, dir, name string, file []byte) (checked, started error) {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}
	checked = node.CheckFile(t.Context(), io.Discard, path, 16)
	appendOnly := map[string]string{"dump.rdb": "no", "appendonly.aof": "yes"}[name]
	n, started := node.Start(node.Config{Logger: slog.New(slog.DiscardHandler), Args: []string{
		"--port", strconv.Itoa(port), "--dir", dir, "--save", "", "--appendonly", appendOnly, "--aof-load-truncated", "no",
	}})
	if started == nil {
		if err := n.Close(); err != nil {
			t.Fatal(err)
		}
	} else if after, _ := os.ReadFile(path); !bytes.Equal(after, file) {
		t.Errorf("the refused file %q was changed", file)
	}
	return checked, started
}

func TestCheckAndANodeAgreeOnAppendOnlyFiles(t *testing.T) {
	port := testkit.Port(t)
	for want, file := range map[string][]byte{
		"":                    commandFile("SET k v", "MULTI", "INCR n", "EXEC", "EVAL return(1) 0"),
		"unknown command":     commandFile("SET k v", "SEX k v"),
		`command "EXEB"`:      commandFile("MULTI", "INCR n", "EXEB", "SET k v"),
		"WRONGTYPE":           commandFile("SET k v", "LPUSH k v"),
		"DB index":            commandFile("SELECT 16"),
		"an unfinished write": commandFile("SET k v", "MULTI", "INCR n"),
	} {
		checked, started := verdicts(t, port, t.TempDir(), "appendonly.aof", file)
		for _, err := range []error{checked, started} {
			if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v, want %q", file, err, want)
			}
		}
	}
}

func TestCheckAndANodeAgreeOnEveryDamagedByteOfASnapshot(t *testing.T) {
	var written bytes.Buffer
	w := rdb.NewWriter(&written, rdb.Options{Version: rdb.VersionRedis70})
	w.SelectDB(1, 2, 0)
	for _, key := range []string{"a", "q"} { // one bit apart
		w.Key([]byte(key), rdb.NoExpiry)
		w.String([]byte("v"))
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	// Without a checksum, the damage reaches the checks behind it.
	sound := append(written.Bytes()[:written.Len()-8], make([]byte, 8)...)
	files := [][]byte{sound, append(bytes.Clone(sound), "more"...)}
	for at := range sound {
		damaged := bytes.Clone(sound)
		damaged[at] ^= 0x10
		files = append(files, damaged, sound[:at])
	}
	port, dir := testkit.Port(t), t.TempDir()
	var reasons string
	for _, file := range files {
		checked, started := verdicts(t, port, dir, "dump.rdb", file)
		if (checked == nil) != (started == nil) {
			t.Errorf("%q: the check says %v, and the node %v", file, checked, started)
		} else if checked != nil {
			reasons += checked.Error()
		}
	}
	for _, want := range []string{"appears twice", "has only 16"} {
		if !strings.Contains(reasons, want) {
			t.Errorf("no file was refused because %q", want)
		}
	}
}
