package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inScratchDir writes files into a new working directory.
func inScratchDir(t *testing.T, files map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, content := range files {
		must(t, os.MkdirAll(filepath.Dir(name), 0o755))
		must(t, os.WriteFile(name, []byte(content), 0o640))
	}
}

func mustLoad(t *testing.T, sources Sources) *Config {
	t.Helper()
	c, _, err := Load(sources)
	must(t, err)
	return c
}

func wantValue(t *testing.T, c *Config, name, want string) {
	t.Helper()
	if got := c.Match(name); len(got) != 1 || got[0].Value != want {
		t.Errorf("%s = %q, want %q", name, got, want)
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("error = %v, want one with %q", err, want)
	} else if strings.Contains(err.Error(), "hunter2") || strings.ContainsAny(err.Error(), "\r\n") {
		t.Errorf("error %q has a secret or a line break", err)
	}
}

func asUTF16(s string, bigEndian bool) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		pair := []byte{byte(unit), byte(unit >> 8)}
		if bigEndian {
			slices.Reverse(pair)
		}
		out = append(out, pair...)
	}
	return string(out)
}

func TestDefaults(t *testing.T) {
	c := mustLoad(t, Sources{})
	if !slices.Equal(c.Bind, []string{"127.0.0.1", "-::1"}) || !c.ProtectedMode || !c.LazyFreeUserDel ||
		c.ClusterNodeTimeout != time.Second || c.BusPort() != 16379 || c.Durability != DurabilityAsync {
		t.Errorf("defaults: %+v", c)
	}
	if cwd, _ := os.Getwd(); c.Path("a") != filepath.Join(cwd, "a") || c.Path("/a") != "/a" {
		t.Errorf("paths resolve to %s and %s", c.Path("a"), c.Path("/a"))
	}
}

func TestFileSyntax(t *testing.T) {
	for _, c := range []struct{ file, name, want string }{
		{"  # port 1\n\n\tPORT \t 7000  ", "port", "7000"},
		{"port 1\nport 2", "port", "2"},
		{"AppendFsync ALWAYS", "appendfsync", "always"},
		{"appendonly Yes", "appendonly", "yes"},
		{"maxmemory 2k", "maxmemory", "2000"},
		{"maxmemory 2KB", "maxmemory", "2048"},
		{"maxmemory 3Gb", "maxmemory", "3221225472"},
		{`requirepass "a b\"\n\x41\xzz\\"`, "requirepass", "a b\"\nAxzz\\"},
		{`requirepass 'it\'s \n'`, "requirepass", `it's \n`},
		{`requirepass #a\b`, "requirepass", `#a\b`},
		{"requirepass caf\xe9", "requirepass", "caf\xe9"},
		{"slave-read-only no", "replica-read-only", "no"},
		{"slaveof ::1 6380", "replicaof", "::1 6380"},
		{"replicaof a 1\nreplicaof NO ONE", "replicaof", ""},
		{"save 900 1\nsave 300 10", "save", "900 1 300 10"},
		{"save 900 1\nsave \"\"\nsave \"5 6\"", "save", "5 6"},
		{"unixsocketperm 770", "unixsocketperm", "770"},
		{"client-output-buffer-limit normal 1k 2k 3\nclient-output-buffer-limit slave 0 0 0", "client-output-buffer-limit", "normal 1000 2000 3 slave 0 0 0 pubsub 33554432 8388608 60"},
		{"cluster-enabled yes", "durability", "sync"},
		{"durability async\ncluster-enabled yes", "durability", "async"},
		{"socket-mark-id 0", "socket-mark-id", "0"},
		{"hz 50", "hz", "50"},
	} {
		inScratchDir(t, map[string]string{"a.conf": c.file})
		wantValue(t, mustLoad(t, Sources{File: "a.conf"}), c.name, c.want)
	}
}

func TestEncodings(t *testing.T) {
	const plain = "port 7000\n# caf\u00e9\nrequirepass s\u00e9same\n"
	windows := strings.ReplaceAll(plain, "\n", "\r\n")
	for name, content := range map[string]string{
		"CRLF":             windows,
		"CR":               strings.ReplaceAll(plain, "\n", "\r"),
		"BOM":              byteOrderMark + plain,
		"joined BOMs":      byteOrderMark + "port 1\n" + byteOrderMark + plain,
		"UTF-16LE":         asUTF16(byteOrderMark+windows, false),
		"UTF-16BE":         asUTF16(byteOrderMark+plain, true),
		"UTF-16LE, no BOM": asUTF16(plain, false),
		"UTF-16BE, no BOM": asUTF16(plain, true),
	} {
		t.Run(name, func(t *testing.T) {
			inScratchDir(t, map[string]string{"a.conf": content})
			c := mustLoad(t, Sources{File: "a.conf"})
			wantValue(t, c, "port", "7000")
			wantValue(t, c, "requirepass", "s\u00e9same")
		})
	}
}

func TestFileErrors(t *testing.T) {
	for file, want := range map[string]string{
		"port 1\r\nmaxmemroy 1gb":            `a.conf:2: unknown directive "maxmemroy"; did you mean "maxmemory"?`,
		"prot 1":                             `did you mean "port"?`,
		"inclde b.conf":                      `did you mean "include"?`,
		"requirpass hunter2":                 `did you mean "requirepass"?`,
		"requirepass=hunter2":                "requirepass: a plain space must follow the name, not '='",
		"requirepass\u00a0hunter2":           `not '\u00a0'`,
		"requirepass hunter2 b":              "needs quotes",
		"requirepass \"hunter2":              "a.conf:1: unbalanced quotes",
		"requirepass \"hunter2\"x":           "no space after a closing quote",
		"port = 1":                           "leave out the =",
		"bind 127.0.0.1 # local":             "a comment needs a line of its own",
		"port":                               "a value is missing",
		"port 65536":                         "port 65536: argument must be between 0 and 65535 inclusive",
		`port "1\n2"`:                        "couldn't be parsed into an integer",
		"maxmemory 1.5gb":                    "must be a memory value",
		"maxmemory 9999999999999gb":          "must be a memory value",
		"appendonly true":                    "must be 'yes' or 'no'",
		"appendfsync often":                  "one of the following: everysec, always, no",
		"save 900":                           "pairs of seconds and changes",
		"dbfilename ../x.rdb":                "can't be a path",
		"hz fast":                            "couldn't be parsed",
		"cluster-announce-hostname \"a b\"":  "a host has",
		"rename-command CONFIG hunter2 x":    "a.conf:1: rename-command: wrong number of arguments",
		"loadmodule search.so":               "not supported, and not safe to ignore",
		"loadmodule x.so":                    "modules cannot be loaded",
		"dir missing":                        "a.conf:1: dir: stat ",
		"dir a.conf":                         "is not a directory",
		"cluster-enabled yes\nport 60000":    "set cluster-port",
		"cluster-enabled yes\nreplicaof a 1": "not allowed in cluster mode",
		"\ninclude b.conf":                   "a.conf:2: include: open b.conf: no such file",
		"include a.conf":                     "a.conf includes itself",
		"port 1\n" + asUTF16("hz 1", false):  "line 2 has a NUL byte",
		asUTF16("port 1", false) + "\n":      "odd length",
	} {
		inScratchDir(t, map[string]string{"a.conf": file})
		_, _, err := Load(Sources{File: "a.conf"})
		wantError(t, err, want)
	}
}

func TestInclude(t *testing.T) {
	inScratchDir(t, map[string]string{
		"a.conf":        "port 1\ntimeout 1\ninclude d/*\ninclude none/*.conf\ntimeout 4",
		"d/1.conf":      "port 2\ntimeout 2",
		"d/2.conf":      "port 3",
		"d/.2.conf.swp": "junk",
		"bad.conf":      "include worse.conf",
		"worse.conf":    "\n\nport x",
	})
	c := mustLoad(t, Sources{File: "a.conf"})
	wantValue(t, c, "port", "3")
	wantValue(t, c, "timeout", "4")
	_, _, err := Load(Sources{File: "bad.conf"})
	wantError(t, err, "bad.conf:1: include: worse.conf:3: port x:")
}

func TestEachIdleDirectiveWarnsOnce(t *testing.T) {
	inScratchDir(t, map[string]string{"a.conf": "port 1\nhz 20\nhz 30"})
	_, warnings, err := Load(Sources{File: "a.conf", Args: []string{"--hz", "40"}})
	must(t, err)
	if len(warnings) != 1 || !strings.HasPrefix(warnings[0], "a.conf:2: hz has no effect here: ") {
		t.Errorf("warnings = %q", warnings)
	}
}

func TestCodePageWarnsOutsideComments(t *testing.T) {
	inScratchDir(t, map[string]string{"a.conf": "# caf\xe9\nrequirepass caf\xe9"})
	_, warnings, err := Load(Sources{File: "a.conf"})
	must(t, err)
	if len(warnings) != 1 || !strings.HasPrefix(warnings[0], "a.conf:2: the line is not UTF-8") {
		t.Errorf("warnings = %q", warnings)
	}
}

func TestArgs(t *testing.T) {
	for _, c := range []struct{ args, name, want string }{
		{"--port|7000", "port", "7000"},
		{"--port=7000", "port", "7000"},
		{"--maxmemory 1kb|--port|1", "maxmemory", "1024"},
		{"--bind|127.0.0.2|-::1|--port|1", "bind", "127.0.0.2 -::1"},
		{"--replicaof|a 1", "replicaof", "a 1"},
		{"--save|", "save", ""},
		{"--save", "save", ""},
		{"--save|--port|1", "save", ""},
		{`--save ""`, "save", ""},
		{"--requirepass|--a \"b", "requirepass", "--a \"b"},
	} {
		wantValue(t, mustLoad(t, Sources{Args: strings.Split(c.args, "|")}), c.name, c.want)
	}
	for args, want := range map[string]string{
		"--prot|1":                   `command line: unknown directive "prot"; did you mean "port"?`,
		"-p|1":                       `expected --name value, not "-p"`,
		"--":                         "expected --name value",
		"--port":                     "a value is missing",
		"--cluster-enabled|--port|1": "its value seems to be missing",
		"--requirepass \"hunter2":    "unbalanced quotes",
	} {
		_, _, err := Load(Sources{Args: strings.Split(args, "|")})
		wantError(t, err, want)
	}
}

func TestEnvironmentLiesBetweenFileAndArgs(t *testing.T) {
	inScratchDir(t, map[string]string{"a.conf": "port 1\ntimeout 1\nmaxclients 1\nsave 1 1"})
	file, args := SplitArgs([]string{"a.conf", "--maxclients", "3"})
	c, warnings, err := Load(Sources{File: file, Args: args, Environ: []string{
		"SLUICE_TIMEOUT=2", "SLUICE_MAXCLIENTS=2", "SLUICE_SAVE=2 2", "SLUICE_CLUSTER_NODE_TIMEOUT=500",
		"SLUICE_TEST_ALL=1", "SLUICE_PORT=tcp://127.0.0.1:6379", "SLUICE_SERVICE_HOST=127.0.0.1", "PORT=9",
	}})
	must(t, err)
	for name, want := range map[string]string{"port": "1", "timeout": "2", "maxclients": "3", "save": "2 2", "cluster-node-timeout": "500"} {
		wantValue(t, c, name, want)
	}
	if !slices.Equal(warnings, []string{"SLUICE_SERVICE_HOST names no option and is ignored"}) {
		t.Errorf("warnings = %q", warnings)
	}
	for variable, want := range map[string]string{
		"SLUICE_REQUIRE_PASS=hunter2": "SLUICE_REQUIRE_PASS: unknown option; did you mean SLUICE_REQUIREPASS?",
		"SLUICE_PORT=x":               "SLUICE_PORT: argument couldn't be parsed",
		"SLUICE_LOADMODULE=x.so":      "not safe to ignore",
	} {
		_, _, err := Load(Sources{Environ: []string{variable}})
		wantError(t, err, want)
	}
}

func TestTheBusPortFollowsTheClientPort(t *testing.T) {
	for args, want := range map[string]int{
		"--port 7001 --tls-port 7002":                  17001,
		"--port 0 --tls-port 7002":                     17002,
		"--port 0 --tls-port 7002 --cluster-port 7003": 7003,
	} {
		c, _, err := Load(Sources{Args: strings.Fields("--cluster-enabled yes " + args)})
		if err != nil {
			t.Fatal(err)
		}
		if got := c.BusPort(); got != want {
			t.Errorf("%s: the bus is on port %d, want %d", args, got, want)
		}
	}
}
