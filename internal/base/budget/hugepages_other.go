//go:build !linux

package budget

// ForbidHugePages has nothing to do here: no process gets huge pages unasked.
func ForbidHugePages(bool) error { return nil }
