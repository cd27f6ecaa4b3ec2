package backup

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/golden"
	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/importer"
	"github.com/sluice/sluice/internal/tool/source"
	"github.com/sluice/sluice/slots"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func take(t *testing.T, node nodetest.Node, dir string) error {
	from, err := source.Open(t.Context(), node.Addr(), client.Access{})
	must(t, err)
	defer from.Close()
	_, err = Take(t.Context(), from, dir, nil, func(cause error) { t.Error(cause) })
	return err
}

func restore(t *testing.T, node nodetest.Node, dir string, options RestoreOptions) error {
	to, err := importer.Connect(t.Context(), node.Addr(), client.Access{})
	must(t, err)
	defer to.Close()
	options.DB = importer.AllDatabases
	_, err = Restore(t.Context(), dir, to, options)
	return err
}

// backedUp returns a server and its backup.
func backedUp(t *testing.T) (nodetest.Node, string) {
	node, dir := nodetest.Start(t), filepath.Join(t.TempDir(), "new", "backup")
	c := node.Dial()
	c.Want("MSET user:1 a user:2 b other c", "OK")
	c.Want("SELECT 3", "OK")
	c.Want("SET user:3 d PXAT 4000000000000", "OK")
	c.Want(`FUNCTION LOAD "#!lua name=lib\nredis.register_function('one', function() return 1 end)"`, "lib")
	must(t, take(t, node, dir))
	return node, dir
}

func TestARestoreNeedsAnEmptyTargetOrLeaveToReplace(t *testing.T) {
	_, dir := backedUp(t)
	target := nodetest.Start(t)
	c := target.Dial()
	c.Want("SELECT 5", "OK")
	c.Want("SET newer x", "OK")
	if err := restore(t, target, dir, RestoreOptions{}); !errors.Is(err, importer.ErrOccupied) || !strings.Contains(err.Error(), `"newer"`) {
		t.Fatalf("into a server with a key: %v", err)
	}
	c.Want("FUNCTION LIST", "[]")
	must(t, restore(t, target, dir, RestoreOptions{Replace: true}))
	c.Want("DBSIZE", "0")
	c.Want("SELECT 3", "OK")
	c.Want("PEXPIRETIME user:3", "4000000000000")
	c.Want("SELECT 0", "OK")
	c.Want("MGET user:1 user:2 other", "[a b c]")
	c.Want("FCALL one 0", "1")
}

func TestAPatternBringsBackOnlyItsKeys(t *testing.T) {
	node, dir := backedUp(t)
	c := node.Dial()
	c.Want("MSET user:1 changed user:9 new other changed", "OK")
	c.Want("DEL user:2", "1")
	if err := restore(t, node, dir, RestoreOptions{Match: "user:*"}); !errors.Is(err, importer.ErrOccupied) {
		t.Fatalf("over matching keys: %v", err)
	}
	must(t, restore(t, node, dir, RestoreOptions{Match: "user:2"}))
	c.Want("MGET user:1 user:2", "[changed b]")
	must(t, restore(t, node, dir, RestoreOptions{Match: "user:*", Replace: true}))
	c.Want("MGET user:1 user:2 user:9 other", "[a b new changed]")
}

func TestADatabaseThatTheBackupLacksDeletesNothing(t *testing.T) {
	node, dir := backedUp(t)
	c := node.Dial()
	c.Want("SELECT 4", "OK")
	c.Want("SET kept x", "OK")
	to, err := importer.Connect(t.Context(), node.Addr(), client.Access{})
	must(t, err)
	defer to.Close()
	if _, err := Restore(t.Context(), dir, to, RestoreOptions{DB: 4, Replace: true}); err == nil || !strings.Contains(err.Error(), "no keys in database 4") {
		t.Errorf("got %v", err)
	}
	c.Want("GET kept", "x")
}

func TestADamagedBackupIsNamedAndWritesNothing(t *testing.T) {
	_, dir := backedUp(t)
	target := nodetest.Start(t)
	c := target.Dial()
	c.Want("SET kept x", "OK")
	replace := func(old, new string) func([]byte) []byte {
		return func(text []byte) []byte { return bytes.Replace(text, []byte(old), []byte(new), 1) }
	}
	for _, test := range []struct {
		file, want string
		damage     func([]byte) []byte
	}{
		{"shard-1.rdb", "checksum", replace("other", "ether")},
		{"shard-1.rdb", "should have", func(text []byte) []byte { return text[:len(text)-1] }},
		{"shard-1.rdb", "no such file", nil},
		{manifestName, "never finished", nil},
		{manifestName, "checksum", replace(`"keys": 4`, `"keys": 5`)},
		{manifestName, "damaged", func(text []byte) []byte { return text[:len(text)/2] }},
		{manifestName, "version 2", replace(`"version": 1`, `"version": 2`)},
	} {
		path := filepath.Join(dir, test.file)
		sound, err := os.ReadFile(path)
		must(t, errors.Join(err, os.Remove(path)))
		if test.damage != nil {
			must(t, os.WriteFile(path, test.damage(bytes.Clone(sound)), 0o600))
		}
		err = restore(t, target, dir, RestoreOptions{Replace: true})
		if err == nil || !strings.Contains(err.Error(), test.want) || !strings.Contains(err.Error(), test.file) {
			t.Errorf("want %q of %s, got %v", test.want, test.file, err)
		}
		c.Want("KEYS *", "[kept]")
		must(t, os.WriteFile(path, sound, 0o600))
	}
}

func TestOnlyAnUnfinishedBackupIsOverwritten(t *testing.T) {
	node, dir := backedUp(t)
	if err := take(t, node, dir); err == nil || !strings.Contains(err.Error(), "already holds a backup") {
		t.Fatalf("over a finished backup: %v", err)
	}
	must(t, os.Rename(filepath.Join(dir, manifestName), filepath.Join(dir, "temp-sluice-shard-7.rdb")))
	must(t, os.WriteFile(filepath.Join(dir, "redis-shard-1.rdb"), []byte("the user's own"), 0o600))
	must(t, take(t, node, dir))
	if names, _ := filepath.Glob(filepath.Join(dir, "*")); len(names) != 3 || filepath.Base(names[1]) != "redis-shard-1.rdb" {
		t.Errorf("the directory has %q", names)
	}
}

func TestVersion1OfTheManifestOpensAsAnEditorMaySaveIt(t *testing.T) {
	m, dir := Manifest{Version: 1, Files: []File{{Name: "shard-1.rdb", Bytes: 9, SHA256: "ab", Keys: 2, Slots: slots.Every()}}}, t.TempDir()
	must(t, m.write(dir))
	path := filepath.Join(dir, manifestName)
	written, err := os.ReadFile(path)
	must(t, err)
	saved := "\ufeff" + strings.ReplaceAll(string(golden.Bytes(t, manifestName, written)), "\n", "\r\n")
	must(t, os.WriteFile(path, []byte(saved), 0o600))
	if read, err := readManifest(dir); err != nil || read.Files[0] != m.Files[0] {
		t.Errorf("got %+v, %v", read, err)
	}
}
