//go:build !linux

package netns

import (
	"fmt"
	"os"
)

var errNotLinux = fmt.Errorf("%w: only Linux has network namespaces", ErrUnavailable)

func newNamespace() (*os.File, error) { return nil, errNotLinux }

func enter(*os.File) error { return errNotLinux }
