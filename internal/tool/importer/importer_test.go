package importer

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/internal/tool/local"
	"github.com/sluice/sluice/node"
)

// fillScript makes a small and a big key of every type. The big ones do not compress.
const fillScript = `
for _, size in ipairs({3, 15000}) do
  for i = 1, size do
    local text = redis.sha1hex(i)
    redis.call('append', 'string' .. size, text)
    redis.call('rpush', 'list' .. size, text)
    redis.call('sadd', 'set{}' .. size, text)
    redis.call('zadd', '{tag}zset' .. size, i == 1 and '-inf' or i / 7, text)
    redis.call('hset', 'hash' .. size, text, i)
    redis.call('xadd', 'stream' .. size, i .. '-1', 'f', text)
  end
  redis.call('pexpireat', 'hash' .. size, 4000000000000)
  redis.call('xgroup', 'create', 'stream' .. size, 'group', 0)
  redis.call('xreadgroup', 'group', 'group', 'consumer', 'count', 2, 'streams', 'stream' .. size, '>')
end
-- Pending entries that were trimmed, deleted in the middle, and deleted at the end.
redis.call('xgroup', 'create', 'stream15000', 'late', '14990-1')
redis.call('xreadgroup', 'group', 'late', 'other', 'streams', 'stream15000', '>')
redis.call('xtrim', 'stream15000', 'minid', 2)
redis.call('xdel', 'stream15000', '14995-1', '15000-1')
return 1`

func run(t *testing.T, file []byte, addr string, db int) (Result, error) {
	to, err := Connect(t.Context(), addr, client.Access{})
	if err != nil {
		t.Fatal(err)
	}
	defer to.Close()
	files := []File{{Name: "dump.rdb", Data: io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file)))}}
	return to.Import(t.Context(), files, Options{DB: db, TryLoad: node.CheckSnapshot})
}

func startRedis(t *testing.T) (*local.Server, *redis.Client) {
	server := testkit.StartRedis(t, "--enable-debug-command", "yes")
	return server, testkit.Client(t, server.Addr())
}

func reply(t *testing.T, client *redis.Client, args ...any) any {
	t.Helper()
	result, err := client.Do(t.Context(), args...).Result()
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func TestEveryTypeArrivesWholeOrInPieces(t *testing.T) {
	source, from := startRedis(t)
	reply(t, from, "eval", fillScript, 0)
	reply(t, from, "copy", "list3", "other", "db", 5)
	reply(t, from, "function", "load", "#!lua name=lib\nredis.register_function('one', function() return 1 end)")
	reply(t, from, "save")
	file, err := os.ReadFile(filepath.Join(source.Dir, "dump.rdb"))
	if err != nil {
		t.Fatal(err)
	}

	target, to := startRedis(t)
	reply(t, to, "set", "list15000", "replaced", "ex", 1000)
	result, err := run(t, file, target.Addr(), AllDatabases)
	if want := (Result{Keys: 13, BigKeys: 6, Functions: 1}); err != nil || !reflect.DeepEqual(result, want) {
		t.Fatalf("got %+v, %v; want %+v", result, err, want)
	}
	for _, query := range [][]any{
		{"debug", "digest"}, {"pexpiretime", "hash3"}, {"pexpiretime", "hash15000"}, {"fcall", "one", 0},
		{"xinfo", "groups", "stream15000"}, {"xpending", "stream15000", "group"}, {"xpending", "stream15000", "late"},
	} {
		if got, want := reply(t, to, query...), reply(t, from, query...); !reflect.DeepEqual(got, want) {
			t.Errorf("%v: got %v, want %v", query, got, want)
		}
	}
}

func TestStateThatIsLeftOutIsNamed(t *testing.T) {
	target, _ := startRedis(t)
	file, err := os.ReadFile(testkit.SharedPath(t, "rdb-newer", "module_aux_empty.rdb"))
	if err != nil {
		t.Fatal(err)
	}
	if result, err := run(t, file, target.Addr(), AllDatabases); err != nil || len(result.NotKept) == 0 || !strings.Contains(result.NotKept[0], "module") {
		t.Errorf("got %+v, %v", result, err)
	}
}

func TestATargetThatEvictsIsNoSuccess(t *testing.T) {
	var file bytes.Buffer
	w := rdb.NewWriter(&file, rdb.Options{Version: rdb.VersionRedis70})
	for i := range 5000 {
		w.Key(fmt.Append(nil, i), rdb.NoExpiry)
		w.String(bytes.Repeat([]byte("x"), 2000))
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	target := testkit.StartRedis(t, "--maxmemory", "8mb", "--maxmemory-policy", "allkeys-random")
	if _, err := run(t, file.Bytes(), target.Addr(), AllDatabases); !errors.Is(err, ErrKeysLost) {
		t.Errorf("got %v", err)
	}
}

func TestABadFileChangesNothing(t *testing.T) {
	fileEndingWith := func(last func(*rdb.Writer)) []byte {
		var file bytes.Buffer
		w := rdb.NewWriter(&file, rdb.Options{Version: rdb.VersionRedis74})
		w.Key([]byte("good"), rdb.NoExpiry)
		w.String([]byte("value"))
		last(w)
		if err := w.Close(); err != nil {
			t.Fatal(err)
		}
		return file.Bytes()
	}
	sound := fileEndingWith(func(*rdb.Writer) {})
	target, to := startRedis(t)
	for want, file := range map[string][]byte{
		"ends too early": sound[:len(sound)-3],
		"checksum":       bytes.Replace(sound, []byte("value"), []byte("valve"), 1),
		"appears twice": fileEndingWith(func(w *rdb.Writer) {
			w.Key([]byte("good"), rdb.NoExpiry)
			w.String(nil)
		}),
		"libraries of functions": fileEndingWith(func(w *rdb.Writer) {
			w.Function([]byte("#!lua name=sound\nredis.register_function('one', function() return 1 end)"))
			w.Function([]byte("#!lua name=broken\nnot Lua"))
		}),
		"DB index is out of range": fileEndingWith(func(w *rdb.Writer) {
			w.SelectDB(99, 1, 0)
			w.Key([]byte("far"), rdb.NoExpiry)
			w.String(nil)
		}),
	} {
		_, err := run(t, file, target.Addr(), AllDatabases)
		if err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, ErrPartial) {
			t.Errorf("got %v, want %q", err, want)
		}
		if keys := reply(t, to, "dbsize"); keys != int64(0) {
			t.Fatalf("%s: %v keys were written", want, keys)
		}
		if libraries := reply(t, to, "function", "list").([]any); len(libraries) > 0 {
			t.Fatalf("%s: %v was written", want, libraries)
		}
	}

	reply(t, to, "config", "set", "maxmemory", 1)
	_, err := run(t, sound, target.Addr(), AllDatabases)
	if !errors.Is(err, ErrPartial) || !strings.Contains(err.Error(), `key "good": OOM`) {
		t.Errorf("a full server: %v", err)
	}
}
