//go:build !linux

package local

import "syscall"

// ChildAttributes leaves the server in its owner's process group: without a
// parent-death signal, that is what ends it when the terminal closes.
func ChildAttributes() *syscall.SysProcAttr { return nil }
