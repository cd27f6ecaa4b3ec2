package config

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

func TestKnowsEveryOptionOfRedis(t *testing.T) {
	server := testkit.StartRedis(t)
	theirs, err := testkit.Client(t, server.Addr()).ConfigGet(testkit.Context(t), "*").Result()
	must(t, err)
	if !strings.Contains(testkit.Client(t, server.Addr()).Info(testkit.Context(t), "server").Val(), "redis_version:7.") {
		testkit.Missing(t, "Redis 7")
	}
	setByTheTest := regexp.MustCompile(`^(port|dir|save|repl-diskless-sync-delay)$`)
	differsByDesign := regexp.MustCompile(`^(bind|cluster-node-timeout|lazyfree-.*|.*-lazy-flush)$`)
	ours := Default()
	for name, value := range theirs {
		if len(ours.Match(name)) != 1 {
			t.Errorf("%s is unknown", name)
		} else if !setByTheTest.MatchString(name) && !differsByDesign.MatchString(name) {
			wantValue(t, ours, name, value)
		}
	}
}

func TestSetAgreesWithRedis(t *testing.T) {
	client := testkit.Client(t, testkit.StartRedis(t).Addr())
	ctx := testkit.Context(t)
	for _, s := range []Setting{
		{"maxmemory", "10GB"}, {"maxmemory", "5m"}, {"maxmemory", "7b"}, {"maxmemory", "1tb"}, {"maxmemory", "-1"},
		{"timeout", "-1"}, {"timeout", "+1"}, {"timeout", "01"}, {"timeout", "1k"}, {"timeout", ""}, {"timeout", "2147483648"},
		{"maxmemory-policy", "ALLKEYS-LFU"}, {"maxmemory-policy", "x"}, {"appendfsync", "x"},
		{"slave-read-only", "NO"}, {"replica-read-only", "1"}, {"slowlog-log-slower-than", "-1"},
		{"proto-max-bulk-len", "1k"}, {"save", "10 20 30 40"}, {"save", ""}, {"list-max-ziplist-size", "-3"},
		{"client-output-buffer-limit", "replica 1mb 2k 3"}, {"databases", "2"}, {"dbfilename", "a"}, {"nothing", "1"},
	} {
		l := NewLive(Default())
		ourErr, theirErr := set(l, s.Name, s.Value), client.ConfigSet(ctx, s.Name, s.Value).Err()
		switch {
		case ourErr == nil && theirErr == nil:
			wantValue(t, l.Get(), s.Name, client.ConfigGet(ctx, s.Name).Val()[s.Name])
		case ourErr == nil || theirErr == nil || "ERR "+ourErr.Error() != theirErr.Error():
			t.Errorf("%q: %v, but Redis says %v", s, ourErr, theirErr)
		}
	}
}

func TestDebiansStockFile(t *testing.T) {
	const path = "/etc/redis/redis.conf"
	file, err := readTextFile(path)
	if os.IsNotExist(err) || os.IsPermission(err) {
		testkit.Missing(t, "a readable "+path)
	}
	must(t, err)
	c, warnings, err := Load(Sources{File: path, Args: []string{"--dir", t.TempDir()}})
	must(t, err)
	wantValue(t, c, "auto-aof-rewrite-min-size", "67108864")
	wantValue(t, c, "proc-title-template", "{title} {listen-addr} {server-mode}")
	if !slices.ContainsFunc(warnings, func(w string) bool { return strings.Contains(w, "daemonize has no effect") }) {
		t.Errorf("no warning about daemonize in %q", warnings)
	}

	// The file shows most other directives in comments, for the user to switch on.
	examples := 0
	for _, line := range file.lines {
		words, _ := splitWords(strings.TrimPrefix(line, "# "))
		if len(words) != 2 || !strings.Contains(words[0], "-") || strings.HasPrefix(words[1], "<") || defaultOptions()[words[0]] == nil {
			continue
		}
		examples++
		if err := newLoader().apply(path, words[0], words[1:]); err != nil && defaultOptions()[words[0]].class != classRefused {
			t.Errorf("%q: %v", line, err)
		}
	}
	if examples < 100 {
		t.Errorf("only %d examples were found", examples)
	}
}

func TestTakesEveryNumberThatRedisTakes(t *testing.T) {
	client, ctx := testkit.Client(t, testkit.StartRedis(t).Addr()), testkit.Context(t)
	theirs, err := client.ConfigGet(ctx, "*").Result()
	must(t, err)
	// Setting these would disturb the test's own Redis.
	disturbs := regexp.MustCompile(`^(port|tls-port|timeout|maxclients|maxmemory|maxmemory-clients|watchdog-period)$`)
	for name, original := range theirs {
		if _, err := strconv.Atoi(original); err != nil || disturbs.MatchString(name) {
			continue
		}
		ours := NewLive(Default())
		for _, value := range []string{"-1", "0", "2147483647", "9223372036854775807", "18446744073709551615"} {
			if client.ConfigSet(ctx, name, value).Err() == nil {
				if err := set(ours, name, value); err != nil {
					t.Errorf("%s %s: %v", name, value, err)
				}
				must(t, client.ConfigSet(ctx, name, original).Err())
			}
		}
	}
}

func TestAnnouncedTLSPort(t *testing.T) {
	for args, want := range map[string]int{
		"--cluster-announce-tls-port 3":                                                          0,
		"--tls-port 1 --cluster-announce-port 2":                                                 1,
		"--tls-port 1 --cluster-announce-port 2 --tls-cluster yes":                               2,
		"--tls-port 1 --cluster-announce-port 2 --tls-cluster yes --cluster-announce-tls-port 3": 3,
	} {
		c, _, err := Load(Sources{Args: strings.Fields(args)})
		if must(t, err); c.AnnouncedTLSPort() != want {
			t.Errorf("%s: got %d, want %d", args, c.AnnouncedTLSPort(), want)
		}
	}
}

func TestDashAsksForStandardInput(t *testing.T) {
	for args, want := range map[string]bool{"-": true, "- --port 1": true, "a.conf --port 1 -": true, "--port=1 -": true, "--requirepass -": false, "a.conf": false} {
		if rest, found := CutDash(strings.Fields(args)); found != want || found && slices.Contains(rest, "-") {
			t.Errorf("%s: got %q, %t", args, rest, found)
		}
	}
}
