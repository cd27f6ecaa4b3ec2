package arena

import "golang.org/x/sys/unix"

const discardAdvice = unix.MADV_DONTNEED

// prefault maps pages ahead of their use. Before Linux 5.14 it fails, which does no harm.
func prefault(start Ref, sizeBytes int) {
	// A raw call keeps the processor, as the faults would, for a caller that holds a lock.
	_, _, _ = unix.RawSyscall(unix.SYS_MADVISE, uintptr(start), uintptr(sizeBytes), unix.MADV_POPULATE_WRITE)
}

// forbidHugePages fails only on a kernel that has none.
func forbidHugePages(start Ref, sizeBytes int) {
	_ = unix.Madvise(start.Bytes(sizeBytes), unix.MADV_NOHUGEPAGE)
}
