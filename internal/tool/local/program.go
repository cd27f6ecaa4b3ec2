// Package local runs server processes, and clusters of them, on this machine.
// It serves `sluice up`, the benchmarks, the lab and the tests, and treats
// Sluice and Redis alike: both take the same options and CLUSTER commands.
//
// On Linux the kernel kills the servers when the process that started them
// dies. Elsewhere they share its process group, so only a terminal's signals
// reach them without a call to Stop or Kill.
package local

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
)

// Program is a server executable.
type Program struct {
	Path string
	// IsSluice says that the options follow a `server` subcommand.
	IsSluice bool
	// Args come before the options. If there are any, they replace `server`.
	Args []string
}

// FindProgram resolves a server named by a user. "sluice" is the running
// executable; anything else is a path or is looked up in PATH, and counts as
// another build of Sluice if its file name starts with "sluice".
func FindProgram(name string) (Program, error) {
	if name == "sluice" {
		path, err := os.Executable()
		if err != nil {
			return Program{}, fmt.Errorf("find this executable: %w", err)
		}
		return Program{Path: path, IsSluice: true}, nil
	}
	path, err := exec.LookPath(name)
	if err != nil {
		return Program{}, fmt.Errorf("find the server %q: %w", name, err)
	}
	if path, err = filepath.Abs(path); err != nil {
		return Program{}, err
	}
	return Program{Path: path, IsSluice: strings.HasPrefix(filepath.Base(path), "sluice")}, nil
}

// FindCommand is FindProgram for a command line, such as `old/sluice server`, which is
// quoted as a line of redis.conf is. A command with the word `server` counts as Sluice.
func FindCommand(line string) (Program, error) {
	words, balanced := resp.SplitLine(nil, []byte(line))
	if program, err := FindProgram(line); err == nil || len(words) == 0 && balanced {
		return program, err // a path may have spaces in it
	}
	if !balanced {
		return Program{}, fmt.Errorf("the server command %q has unbalanced quotes", line)
	}
	program, err := FindProgram(string(words[0]))
	for _, word := range words[1:] {
		program.Args = append(program.Args, string(word))
	}
	if slices.Contains(program.Args, "server") {
		program.IsSluice = true
	} else if program.IsSluice && len(program.Args) > 0 {
		program.Args = slices.Insert(program.Args, 0, "server")
	}
	return program, err
}

// Command is how a server's command line begins.
func (p Program) Command() []string {
	if p.IsSluice && len(p.Args) == 0 {
		return []string{p.Path, "server"}
	}
	return append([]string{p.Path}, p.Args...)
}

// Name is a short label for reports.
func (p Program) Name() string { return filepath.Base(p.Path) }
