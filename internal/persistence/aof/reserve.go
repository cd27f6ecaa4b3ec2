package aof

import (
	"errors"
	"fmt"
)

// reserveBytes of disk are kept ahead of the file's end. When they cannot be had, new
// writes are refused while those already admitted still fit, so every client gets an answer.
const reserveBytes = 1 << 20

var errNoReserve = errors.New("the disk is nearly full")

// keepReserve asks for more room if a write of so many bytes would use up half of it.
func (inc *increment) keepReserve(bytes int) {
	if inc.reserved -= int64(bytes); inc.reserved >= reserveBytes/2 {
		return
	}
	err := inc.file.Reserve(int64(bytes) + reserveBytes)
	if err == nil {
		inc.reserved = reserveBytes
	} else {
		err = fmt.Errorf("%w: %w", errNoReserve, err)
	}
	if (err == nil) != (inc.reserveErr == nil) {
		inc.update(func() {
			inc.reserveErr = err
			inc.reportHealthLocked()
		})
	}
}
