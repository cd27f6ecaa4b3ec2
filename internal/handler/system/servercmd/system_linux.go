package servercmd

import (
	"bytes"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/sluice/sluice/internal/redis/resp"
)

// statm stays open once it has been opened, which costs several times as much as a read.
var statm struct {
	sync.Mutex
	file *os.File
}

func openStatm() *os.File {
	statm.Lock()
	defer statm.Unlock()
	if statm.file == nil {
		statm.file, _ = os.Open("/proc/self/statm") // a failure is tried again next time
	}
	return statm.file
}

func residentBytes() (size int64, known bool) {
	file := openStatm()
	if file == nil {
		return 0, false
	}
	// File.ReadAt would read a second time, to find the end.
	var text [64]byte
	n, _ := unix.Pread(int(file.Fd()), text[:], 0)
	_, afterMapped, _ := bytes.Cut(text[:max(n, 0)], []byte(" "))
	residentText, _, _ := bytes.Cut(afterMapped, []byte(" "))
	pages, known := resp.ParseInt(residentText)
	return pages * int64(os.Getpagesize()), known
}

func systemMemoryBytes() int64 {
	var system unix.Sysinfo_t
	_ = unix.Sysinfo(&system)
	return int64(system.Totalram) * int64(system.Unit)
}
