package e2e

import (
	"strings"
	"testing"
)

func TestCommandLineBasics(t *testing.T) {
	for _, c := range []struct {
		args           string
		exitCode       int
		stdout, stderr string
	}{
		{args: "version", stdout: "answers as Redis 7.2."},
		{args: "--version", stdout: "answers as Redis 7.2."},
		{args: "completion bash", stdout: "__start_sluice"},
		{args: "versin", exitCode: 2, stderr: "Did you mean this?"},
		{args: "version extra", exitCode: 2, stderr: "Run 'sluice version --help'"},
		{args: "version --nothing", exitCode: 2, stderr: "unknown flag: --nothing"},
	} {
		got := runTool(t, sluice.Path, strings.Fields(c.args)...)
		if got.exitCode != c.exitCode || !strings.Contains(got.stdout, c.stdout) || !strings.Contains(got.stderr, c.stderr) {
			t.Errorf("sluice %s: %v", c.args, got)
		}
	}
}
