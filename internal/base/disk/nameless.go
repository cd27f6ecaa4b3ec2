package disk

import (
	"errors"
	"os"
)

// Nameless creates a file that has no name, so that a crash leaves nothing behind. An empty
// dir stands for the system's directory for temporary files.
func Nameless(dir string) (*os.File, error) {
	file, err := os.CreateTemp(dir, TempPrefix+"nameless-*")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
