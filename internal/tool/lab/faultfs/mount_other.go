//go:build !linux

package faultfs

import "fmt"

// Mount shows the disk's files at a directory.
func (d *Disk) Mount(string) error { return fmt.Errorf("%w: that needs Linux", ErrUnavailable) }
