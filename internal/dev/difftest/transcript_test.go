package difftest

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/redis/resp"
)

var update = flag.Bool("update", false, "rewrite the replies in the transcripts with Sluice's")

func TestTranscripts(t *testing.T) {
	t.Run("normal", func(t *testing.T) { playOnSluice(t, *update) })
	t.Run("tiny", func(t *testing.T) { playOnSluice(t, false, tinyArgs...) })
	t.Run("redis", func(t *testing.T) { playAll(t, startRedis(t), true, false) })
}

func playOnSluice(t *testing.T, rewrite bool, args ...string) {
	addr := nodetest.Start(t, args...).Addr()
	playAll(t, addr, false, rewrite)
	checkNothingLeaks(t, dial(t, addr))
}

func playAll(t *testing.T, addr string, isRedis, rewrite bool) {
	paths, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			c := dial(t, addr)
			c.must("FLUSHALL")
			played := play(c, path, strings.Split(string(text), "\n"), isRedis, rewrite)
			if rewrite {
				if err := os.WriteFile(path, []byte(strings.Join(played, "\n")), 0o644); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
}

// play returns the transcript with the replies that came.
func play(c *conn, path string, lines []string, isRedis, rewrite bool) (played []string) {
	for i := 0; i < len(lines); i++ {
		line, want := lines[i], ""
		played = append(played, line)
		if !strings.HasPrefix(line, ">") {
			if line != "" && line[0] != '#' {
				c.t.Errorf("%s:%d: a reply with no command", path, i+1)
			}
			continue
		}
		if i+1 < len(lines) && lines[i+1] != "" && !strings.ContainsAny(lines[i+1][:1], "#>") {
			i++
			want = lines[i]
		}
		marks, text, _ := strings.Cut(line, " ")
		if isRedis && strings.Contains(marks, "+") {
			continue
		}
		got := c.do(splitCommand(c.t, text)...)
		if strings.Contains(marks, "~") {
			got = sortGroups(got, 1)
		}
		if played = append(played, got.String()); got.String() != want && !rewrite {
			c.t.Errorf("%s:%d: %s\n got %s\nwant %s", path, i+1, text, got, want)
		}
	}
	return played
}

func splitCommand(t *testing.T, text string) (args []string) {
	words, ok := resp.SplitLine(nil, []byte(text))
	if !ok || len(words) == 0 {
		t.Fatalf("malformed command %q", text)
	}
	for _, word := range words {
		args = append(args, string(word))
	}
	return args
}
