package servercmd

import "golang.org/x/sys/unix"

// residentBytes is unknown: macOS tells it only through C.
func residentBytes() (size int64, known bool) { return 0, false }

func systemMemoryBytes() int64 {
	size, _ := unix.SysctlUint64("hw.memsize")
	return int64(size)
}
