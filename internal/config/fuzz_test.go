package config

import (
	"slices"
	"strings"
	"testing"
)

// FuzzConfigFile checks that any file is either refused in one line, or gives a
// configuration that survives being written out and read again.
func FuzzConfigFile(f *testing.F) {
	for _, seed := range []string{
		"port 7000\r\nbind * -::*\r\n# comment",
		"save 1 2\nsave \"\"\nsave '3 4'\nmaxmemory 1GB",
		"requirepass \"a\\x00\\n\\\"\"\nreplicaof ::1 1\nhz 5",
		"cluster-enabled yes\ndurability async\nclient-output-buffer-limit pubsub 1 2 3",
		"oom-score-adj-values \"a  b\" ''\nrequirepass=\"",
		asUTF16(byteOrderMark+"timeout 1\n", true),
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := decodeText(data)
		if err != nil {
			return
		}
		first := newLoader()
		if slices.ContainsFunc(file.lines, isInclude) {
			t.Skip("an include would search this machine's files")
		}
		if err := first.readLines("a.conf", file.lines); err != nil {
			if strings.ContainsAny(err.Error(), "\r\n") {
				t.Fatalf("error %q is not one line", err)
			}
			return
		}
		must(t, first.derive(first.config.ClusterEnabled))
		lines, err := first.config.rewriteLines(nil)
		must(t, err)
		second := newLoader()
		must(t, second.readLines("b.conf", lines))
		must(t, second.derive(second.config.ClusterEnabled))
		if !slices.Equal(first.config.Match("*"), second.config.Match("*")) {
			t.Fatalf("%q was rewritten as %q, which loads differently", file.lines, lines)
		}
	})
}

func isInclude(line string) bool {
	words, _ := splitLine(line)
	return len(words) > 0 && strings.ToLower(words[0]) == "include"
}
