package rdb

import (
	"errors"
	"fmt"
)

// The causes that an Error can have, besides a failed read.
var (
	ErrTruncated   = errors.New("the data ends too early")
	ErrDamaged     = errors.New("damaged data")
	ErrUnsupported = errors.New("unsupported data")
)

// Error says where decoding stopped, and why.
type Error struct {
	Offset int64  // bytes from the start of the data
	Key    string // the start of the key being decoded, if any
	Err    error
}

// maxKeyInError keeps a huge key out of logs and error replies.
const maxKeyInError = 200

func (e *Error) Error() string {
	if e.Key == "" {
		return fmt.Sprintf("offset %d: %v", e.Offset, e.Err)
	}
	return fmt.Sprintf("offset %d, key %q: %v", e.Offset, e.Key, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

func unsupported(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrUnsupported, fmt.Sprintf(format, args...))
}

// moduleName unpacks the nine characters in the top 54 bits of a module's id.
func moduleName(id uint64) string {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	var name [9]byte
	for i := range name {
		name[i] = alphabet[id>>(58-6*i)&63]
	}
	return string(name[:])
}
