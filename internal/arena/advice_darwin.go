package arena

import "golang.org/x/sys/unix"

const discardAdvice = unix.MADV_FREE_REUSABLE
