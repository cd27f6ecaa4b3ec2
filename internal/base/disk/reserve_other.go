//go:build !linux

package disk

func (osFile) Reserve(int64) error { return nil }
