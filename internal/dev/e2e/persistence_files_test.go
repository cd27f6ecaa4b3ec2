package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/tool/local"
)

// call runs a command that has to succeed.
func call(t *testing.T, server *local.Server, args ...any) any {
	t.Helper()
	result, err := server.Do(testkit.Context(t), args...).Result()
	if err != nil {
		t.Fatalf("%v: %v", args[0], err)
	}
	return result
}

func startSluiceIn(t *testing.T, dir string, args ...string) *local.Server {
	t.Helper()
	return testkit.StartServer(t, local.Options{Program: sluice, Dir: dir, Args: args})
}

func startRedisIn(t *testing.T, dir string, args ...string) *local.Server {
	t.Helper()
	return testkit.StartServer(t, local.Options{Program: testkit.Redis(t), Dir: dir, Args: append(args, "--enable-debug-command", "yes")})
}

// failedStart runs a server that must refuse to start, and returns what it said.
func failedStart(t *testing.T, dir string, args ...string) string {
	t.Helper()
	result := runTool(t, sluice.Path, append([]string{"server", "--port", fmt.Sprint(testkit.Port(t)), "--dir", dir}, args...)...)
	if result.exitCode != 1 {
		t.Fatalf("the start did not fail: %v", result)
	}
	return result.stderr
}

func fileBytes(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return data
}

func dirWithDump(t *testing.T, dump []byte) string {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "dump.rdb"), dump, 0o600))
	return dir
}

func awaitPersistence(t *testing.T, server *local.Server, field, want string) {
	t.Helper()
	testkit.EventuallyNoError(t, field, func() error {
		info, err := server.Info(t.Context(), "persistence")
		if err != nil {
			return err
		}
		return info.Expect(field, want)
	})
}

// writeEveryType gives the same data on any server: small and big values, in two databases.
func writeEveryType(t *testing.T, server *local.Server, prefix string) {
	t.Helper()
	ctx := testkit.Context(t)
	_, err := testkit.Client(t, server.Addr()).Pipelined(ctx, func(p redis.Pipeliner) error {
		for db, size := range map[int]int{0: 3, 9: 1500} {
			p.Do(ctx, "select", db)
			for i := range size {
				text := fmt.Sprintf("%d%s", i, strings.Repeat("\r\n\x00ab", i%30))
				p.Set(ctx, prefix+text, text, 0)
				p.Append(ctx, prefix+"string", text)
				p.RPush(ctx, prefix+"list", text)
				p.SAdd(ctx, prefix+"set", text)
				p.SAdd(ctx, prefix+"integers", i%200-70000)
				p.HSet(ctx, prefix+"hash", text, i)
				p.ZAdd(ctx, prefix+"zset", redis.Z{Member: text, Score: float64(i) / 7})
			}
			p.Do(ctx, "pexpireat", prefix+"hash", 4000000000000)
			p.Do(ctx, "multi")
			p.Do(ctx, "incr", prefix+"counter")
			p.Do(ctx, "lpop", prefix+"list")
			p.Do(ctx, "exec")
		}
		return nil
	})
	must(t, err)
}

func assertSameDigest(t *testing.T, got, want *local.Server) {
	t.Helper()
	if g, w := call(t, got, "debug", "digest"), call(t, want, "debug", "digest"); g != w {
		t.Fatalf("the data differs:\n%v\n%v", call(t, got, "info", "keyspace"), call(t, want, "info", "keyspace"))
	}
}

func TestADumpGoesFromRedisToSluiceAndBack(t *testing.T) {
	original := startRedisIn(t, "")
	writeEveryType(t, original, "redis:")
	call(t, original, "save")

	server := startSluiceIn(t, dirWithDump(t, fileBytes(t, original.Dir, "dump.rdb")), "--enable-debug-command", "yes")
	writeEveryType(t, server, "sluice:")
	writeEveryType(t, original, "sluice:")
	call(t, server, "debug", "reload")
	call(t, server, "bgsave")
	awaitPersistence(t, server, "rdb_saves", "2")
	must(t, server.Stop(testkit.Context(t)))

	mustRunTool(t, testkit.NeedTool(t, "redis-check-rdb"), filepath.Join(server.Dir, "dump.rdb"))
	back := startRedisIn(t, server.Dir)
	assertSameDigest(t, back, original)
	if at := call(t, back, "pexpiretime", "redis:hash"); at != int64(4000000000000) {
		t.Errorf("the expiry time is %v", at)
	}
}

func TestAnAOFGoesFromRedisToSluiceAndBack(t *testing.T) {
	for _, preamble := range []string{"yes", "no"} {
		t.Run("preamble="+preamble, func(t *testing.T) {
			on := []string{"--appendonly", "yes"}
			oracle := startRedisIn(t, "")
			server := startRedisIn(t, "", "--appendonly", "yes", "--aof-use-rdb-preamble", preamble, "--aof-timestamp-enabled", "yes")
			// Each leg appends to the other's files. The first and the last also rewrite them.
			for leg := range 4 {
				for part := range 2 {
					writeEveryType(t, server, fmt.Sprint(leg, part))
					writeEveryType(t, oracle, fmt.Sprint(leg, part))
					if part == 0 && (leg == 0 || leg == 3) {
						call(t, server, "bgrewriteaof")
						awaitPersistence(t, server, "aof_rewrite_in_progress", "0")
					}
				}
				must(t, server.Stop(testkit.Context(t)))
				files := filepath.Join(server.Dir, "appendonlydir")
				mustRunTool(t, testkit.NeedTool(t, "redis-check-aof"), filepath.Join(files, "appendonly.aof.manifest"))
				mustRunTool(t, sluice.Path, "check", files)
				if leg%2 == 0 {
					server = startSluiceIn(t, server.Dir, on...)
				} else {
					server = startRedisIn(t, server.Dir, on...)
					assertSameDigest(t, server, oracle)
				}
			}
		})
	}
}

// Sluice's copy of each sample must equal Redis's. What Redis 7.0 cannot read is
// compared with the samples' descriptions in the tests of the rdb package.
func TestSampleDumpsLoadAsInRedis(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testkit.SharedPath(t, "rdb"), "*.rdb"))
	server, redis := startSluice(t, "--enable-debug-command", "yes"), startRedisIn(t, "")
	reload := func(s *local.Server, dump []byte) error {
		must(t, os.WriteFile(filepath.Join(s.Dir, "dump.rdb"), dump, 0o600))
		return s.Do(t.Context(), "debug", "reload", "nosave").Err()
	}
	compared := 0
	for _, path := range paths {
		mustRunTool(t, sluice.Path, "check", path)
		dump := fileBytes(t, path)
		if err := reload(server, dump); err != nil {
			t.Errorf("%s: %v", filepath.Base(path), err)
			continue
		}
		if string(dump[:9]) > "REDIS0010" {
			continue
		}
		must(t, reload(redis, dump))
		want := call(t, redis, "debug", "digest")
		call(t, server, "save")
		must(t, reload(redis, fileBytes(t, server.Dir, "dump.rdb")))
		if call(t, redis, "debug", "digest") != want {
			t.Errorf("%s has other contents in Sluice", path)
		}
		compared++
	}
	if compared == 0 {
		t.Fatal("no sample was compared")
	}
}

func TestDumpAndRestoreAnswerAsInRedis(t *testing.T) {
	server, oracle := startSluice(t), startRedisIn(t, "")
	call(t, oracle, "rpush", "source", "a", "b")
	payload := call(t, oracle, "dump", "source").(string)
	for _, args := range [][]any{
		{"dump", "missing"},
		{"restore", "k", 0, payload}, {"lrange", "k", 0, -1}, {"restore", "k", 0, payload}, {"restore", "k", -1, "x"},
		{"restore", "k", 4000000000000, payload, "replace", "absttl"}, {"pexpiretime", "k"},
		{"restore", "k", 0, payload, "replace", "idletime", 1000}, {"pttl", "k"},
		{"restore", "k", 1, payload, "replace", "absttl"}, {"exists", "k"},
		{"restore", "k", -1, payload}, {"restore", "k", "soon", payload}, {"restore", "k", 0, ""},
		{"restore", "k", 0, payload[1:]}, {"restore", "k", 0, payload, "freq", 256}, {"restore", "k", 0, payload, "idletime", -1},
		{"restore", "k", 0, payload, "freq", 1, "idletime", 1}, {"restore", "k", 0, payload, "freq"},
		{"bgsave", "now"}, {"shutdown", "save", "nosave"}, {"shutdown", "abort"}, {"shutdown", "abort", "now"},
	} {
		got, want := server.Do(t.Context(), args...), oracle.Do(t.Context(), args...)
		if fmt.Sprint(got.Result()) != fmt.Sprint(want.Result()) {
			t.Errorf("%q:\n got %v\nwant %v", args, fmt.Sprint(got.Result()), fmt.Sprint(want.Result()))
		}
	}
	// The two servers' clocks tick at different moments, so this cannot be compared.
	start := time.Now()
	call(t, server, "restore", "idle", 0, payload, "idletime", 1000)
	if idle := call(t, server, "object", "idletime", "idle").(int64); idle < 1000 || idle > 1002+int64(time.Since(start).Seconds()) {
		t.Errorf("a key restored as idle for 1000 s is idle for %d", idle)
	}
	big := strings.Repeat("0123456789", 300_000)
	call(t, server, "set", "big", big)
	call(t, oracle, "restore", "big", 0, call(t, server, "dump", "big"))
	call(t, server, "restore", "copy", 0, call(t, oracle, "dump", "big"))
	if call(t, server, "get", "copy") != big {
		t.Error("a big string came back different")
	}
}

func TestATornTailIsCutAndDamageStopsTheStart(t *testing.T) {
	on := []string{"--appendonly", "yes"}
	server := startSluice(t, on...)
	for _, key := range []string{"first", "second", "third"} {
		call(t, server, "set", key, "value")
	}
	if said := failedStart(t, server.Dir); !strings.Contains(said, "another server is using it") {
		t.Errorf("a second server in the directory: %s", said)
	}
	must(t, server.Stop(testkit.Context(t)))
	path := filepath.Join(server.Dir, "appendonlydir", "appendonly.aof.1.incr.aof")
	sound := fileBytes(t, path)

	at := bytes.LastIndexByte(sound[:bytes.Index(sound, []byte("second"))], '*')
	damaged := bytes.Clone(sound)
	damaged[at+4] = '!'
	must(t, os.WriteFile(path, damaged, 0o600))
	where := fmt.Sprintf("%s: offset %d", filepath.Base(path), at)
	if said := failedStart(t, server.Dir, on...); !strings.Contains(said, where) || !bytes.Equal(fileBytes(t, path), damaged) {
		t.Errorf("want %q and the file untouched, got: %s", where, said)
	}
	if result := runTool(t, sluice.Path, "check", path); result.exitCode != 1 || !strings.Contains(result.stderr, where) {
		t.Errorf("check: %v", result)
	}

	must(t, os.WriteFile(path, sound[:bytes.Index(sound, []byte("third"))], 0o600))
	failedStart(t, server.Dir, "--appendonly", "yes", "--aof-load-truncated", "no")
	must(t, server.Restart(testkit.Context(t)))
	call(t, server, "set", "fourth", "value")
	must(t, server.Stop(testkit.Context(t)))
	must(t, server.Restart(testkit.Context(t)))
	if keys := call(t, server, "exists", "first", "second", "third", "fourth"); keys != int64(3) || !strings.Contains(server.Log(), "torn tail") {
		t.Errorf("%v keys after cutting the tail", keys)
	}
}

func TestImportFillsAClusterOrChangesNothing(t *testing.T) {
	source := startRedisIn(t, "")
	writeEveryType(t, source, "")
	call(t, source, "eval", "redis.call('select', 9) for i = 1, 20000 do redis.call('rpush', 'big', redis.sha1hex(i)) end return 1", 0)
	call(t, source, "save")
	dump := fileBytes(t, source.Dir, "dump.rdb")
	whole, cut := filepath.Join(source.Dir, "dump.rdb"), filepath.Join(dirWithDump(t, dump[:len(dump)-20]), "dump.rdb")
	if said := failedStart(t, filepath.Dir(cut)); !strings.Contains(said, fmt.Sprintf("dump.rdb: offset %d", len(dump)-20)) {
		t.Errorf("starting from a truncated dump: %s", said)
	}

	cluster := startCluster(t, 3, 0)
	ctx, addr, client := testkit.Context(t), cluster.Nodes[1].Addr(), testkit.ClusterClient(t, cluster.Addrs()...)
	for want, args := range map[string][]string{"ends too early": {"--db", "9", cut}, "only database 0": {whole}} {
		result := runTool(t, sluice.Path, append([]string{"import", "--addr", addr}, args...)...)
		if result.exitCode != 1 || !strings.Contains(result.stderr, want) || client.DBSize(ctx).Val() != 0 {
			t.Fatalf("want %q and no keys: %v", want, result)
		}
	}
	said := mustRunTool(t, sluice.Path, "import", "--addr", addr, "--db", "9", whole)
	if !strings.Contains(said, "Imported 1508 keys") || !strings.Contains(said, "in pieces: 1") || client.DBSize(ctx).Val() != 1508 {
		t.Fatalf("%d keys after: %s", client.DBSize(ctx).Val(), said)
	}
	oracle := testkit.Client(t, source.Addr()).Conn()
	must(t, oracle.Select(ctx, 9).Err())
	for _, args := range [][]any{{"lrange", "big", 0, -1}, {"pttl", "big"}, {"get", "string"}, {"zrange", "zset", 0, -1}, {"pexpiretime", "hash"}} {
		if got, want := client.Do(ctx, args...), oracle.Do(ctx, args...); fmt.Sprint(got.Result()) != fmt.Sprint(want.Result()) {
			t.Errorf("%v differs (%v)", args, got.Err())
		}
	}
}

func TestImportSignsInOverTLS(t *testing.T) {
	certificates, port := testkit.NewCertificates(t), fmt.Sprint(testkit.Port(t))
	server := startSluice(t, append(certificates.Args(), "--tls-port", port)...)
	call(t, server, "set", "k", "saved")
	call(t, server, "save")
	call(t, server, "set", "k", "changed")
	call(t, server, "acl", "setuser", "loader", "on", ">secret", "~*", "+@all")
	importWith := func(password string) outcome {
		return runTool(t, sluice.Path, "import", "--addr", local.Loopback+":"+port, "--user", "loader", "--password", password,
			"--cacert", certificates.CAFile, "--cert", certificates.CertFile, "--key", certificates.KeyFile, filepath.Join(server.Dir, "dump.rdb"))
	}
	if result := importWith("wrong"); !strings.Contains(result.stderr, "WRONGPASS") {
		t.Errorf("a wrong password: %v", result)
	}
	if result := importWith("secret"); result.exitCode != 0 || call(t, server, "get", "k") != "saved" {
		t.Errorf("the right password: %v", result)
	}
}
