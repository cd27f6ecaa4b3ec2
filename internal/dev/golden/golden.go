// Package golden pins messages and stored files to the bytes that a release wrote.
// Most formats are made of Go's type and field names, so a rename would change them
// and no other test would notice.
//
// The files are in the testdata/golden directory of the package under test. Running
// a test with SLUICE_NEW_GOLDEN=1 writes those that are missing. One that exists is
// never written again: a change of meaning takes a new version, and a new file.
package golden

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"testing"
)

// Bytes fails the test unless got is what the named file holds, and returns that.
func Bytes(t testing.TB, name string, got []byte) []byte {
	t.Helper()
	path := filepath.Join("testdata", "golden", name)
	want, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) && os.Getenv("SLUICE_NEW_GOLDEN") == "1" {
		want, err = got, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, got, 0o644))
	}
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(got, want) {
		t.Errorf("the format of %s has changed:\n got %q\nwant %q", name, got, want)
	}
	return want
}

// JSON checks that value is written as the named file, and read back from it. Give
// it a value with every field set.
func JSON[T any](t testing.TB, name string, value T) {
	t.Helper()
	encoded, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	var decoded T
	if err := json.Unmarshal(Bytes(t, name, encoded), &decoded); err != nil || !reflect.DeepEqual(decoded, value) {
		t.Errorf("%s reads as %+v (%v), want %+v", name, decoded, err, value)
	}
}
