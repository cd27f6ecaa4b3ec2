package budget

import "golang.org/x/sys/unix"

// ForbidHugePages keeps transparent huge pages from the whole process, or allows them. The
// kernel would otherwise fill the gaps in Go's heap that the runtime counts as returned.
func ForbidHugePages(forbidden bool) error {
	var flag uintptr
	if forbidden {
		flag = 1
	}
	return unix.Prctl(unix.PR_SET_THP_DISABLE, flag, 0, 0, 0)
}
