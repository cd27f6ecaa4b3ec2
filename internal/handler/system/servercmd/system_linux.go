package servercmd

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

func residentBytes() (size int64, known bool) {
	text, err := os.ReadFile("/proc/self/statm")
	var mappedPages, residentPages int64
	if err == nil {
		_, err = fmt.Sscan(string(text), &mappedPages, &residentPages)
	}
	return residentPages * int64(os.Getpagesize()), err == nil
}

func systemMemoryBytes() int64 {
	var system unix.Sysinfo_t
	_ = unix.Sysinfo(&system)
	return int64(system.Totalram) * int64(system.Unit)
}
