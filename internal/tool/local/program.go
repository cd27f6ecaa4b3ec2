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
	"strings"
)

// Program is a server executable.
type Program struct {
	Path string
	// IsSluice says that the options follow a `server` subcommand.
	IsSluice bool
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

// Name is a short label for reports.
func (p Program) Name() string { return filepath.Base(p.Path) }
