// Package testkit is what tests share: outside tools that may be missing,
// waiting for a condition, free ports and real server processes.
//
// A test that needs Redis, Docker, root or the shared test files is skipped
// without them, so that `go test ./...` passes on a machine with only Go.
// With SLUICE_TEST_ALL=1 it fails instead.
//
// The package imports no part of the server, so any package's tests can use it.
package testkit

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Missing skips the test for want of something, or fails it under
// SLUICE_TEST_ALL=1.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("SLUICE_TEST_ALL") == "1" {
		t.Fatalf("needs %s, and SLUICE_TEST_ALL=1 forbids skipping", what)
	}
	t.Skipf("needs %s", what)
}

// NeedTool returns the path of a program, such as redis-cli.
func NeedTool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name+" in PATH")
	}
	return path
}

// NeedDocker requires a Docker daemon that answers.
func NeedDocker(t testing.TB) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	if exec.CommandContext(ctx, NeedTool(t, "docker"), "info").Run() != nil {
		Missing(t, "a running Docker daemon")
	}
}

// SharedPath returns the path of a public test file or directory that is kept
// outside the repository: in $SLUICE_SHARED, or else in ../shared.
func SharedPath(t testing.TB, elements ...string) string {
	t.Helper()
	shared := os.Getenv("SLUICE_SHARED")
	if shared == "" {
		shared = filepath.Join(ModuleRoot(t), "..", "shared")
	}
	path := filepath.Join(shared, filepath.Join(elements...))
	if _, err := os.Stat(path); err != nil {
		Missing(t, path)
	}
	return path
}

// ModuleRoot returns the directory that holds go.mod.
func ModuleRoot(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			t.Fatal("no go.mod above the working directory")
		}
		dir = filepath.Dir(dir)
	}
}
