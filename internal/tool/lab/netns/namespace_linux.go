package netns

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

func newNamespace() (namespace *os.File, err error) {
	err = onSpareThread(func() (err error) {
		if err := unix.Unshare(unix.CLONE_NEWNET); errors.Is(err, unix.EPERM) {
			return fmt.Errorf("%w: making a network namespace needs root (CAP_SYS_ADMIN and CAP_NET_ADMIN)", ErrUnavailable)
		} else if err != nil {
			return fmt.Errorf("%w: making a network namespace: %w", ErrUnavailable, err)
		}
		namespace, err = os.Open("/proc/thread-self/ns/net")
		return err
	})
	return namespace, err
}

func enter(namespace *os.File) error {
	return os.NewSyscallError("setns", unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET))
}
