package arena

import "golang.org/x/sys/unix"

const discardAdvice = unix.MADV_FREE_REUSABLE

// prefault has no counterpart here: pages are mapped as they are touched.
func prefault(Ref, int) {}

// forbidHugePages has no counterpart here: no mapping gets them unasked.
func forbidHugePages(Ref, int) {}
