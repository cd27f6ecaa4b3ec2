// Package backup keeps one moment of a cluster in a directory, and brings it back.
//
// The directory has an ordinary RDB file for each shard, and a manifest with their checksums.
// The manifest is written last, so a directory without one is an unfinished backup.
package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/tool/client"
	"github.com/sluice/sluice/slots"
)

const (
	manifestName    = "backup.json"
	manifestVersion = 1
)

// isPart reports whether a name is that of a shard's file, finished or not.
var isPart = regexp.MustCompile(`^(` + disk.TempPrefix + `)?shard-\d+\.rdb$`).MatchString

// Manifest describes a finished backup.
type Manifest struct {
	Version int       `json:"version"`
	TakenAt time.Time `json:"taken_at"`
	Files   []File    `json:"files"`
	// SHA256 covers the other fields, in compact JSON with this one empty.
	SHA256 string `json:"sha256"`
}

// File describes one shard's snapshot.
type File struct {
	Name   string    `json:"name"`
	Bytes  int64     `json:"bytes"`
	SHA256 string    `json:"sha256"`
	Keys   int64     `json:"keys"`
	Slots  slots.Set `json:"slots"`
	// ImportedSlots were half moved to the shard. Its keys in them are newer than their owner's.
	ImportedSlots slots.Set `json:"imported_slots"`
}

// Totals adds the files up.
func (m *Manifest) Totals() (keys, size int64) {
	for _, f := range m.Files {
		keys += f.Keys
		size += f.Bytes
	}
	return keys, size
}

func (m Manifest) checksum() string {
	m.SHA256 = ""
	compact, _ := json.Marshal(m) // it has only plain fields
	sum := sha256.Sum256(compact)
	return hex.EncodeToString(sum[:])
}

func (m *Manifest) write(dir string) error {
	m.SHA256 = m.checksum()
	_, err := disk.Replace(disk.OS{}, filepath.Join(dir, manifestName), func(out io.Writer) error {
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		return encoder.Encode(m)
	})
	return err
}

// IsIn reports whether a directory holds a backup, finished or not.
func IsIn(dir string) bool {
	names, _ := disk.OS{}.List(dir)
	return slices.Contains(names, manifestName) || slices.ContainsFunc(names, isPart)
}

func readManifest(dir string) (*Manifest, error) {
	path := filepath.Join(dir, manifestName)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) && IsIn(dir) {
		return nil, fmt.Errorf("%s is missing, so this backup was never finished", path)
	} else if err != nil {
		return nil, err
	}
	var m Manifest
	switch err := json.Unmarshal(bytes.TrimPrefix(text, []byte("\ufeff")), &m); {
	case m.Version > manifestVersion:
		return nil, fmt.Errorf("%s has version %d, and this build reads only version %d", path, m.Version, manifestVersion)
	case err != nil:
		return nil, fmt.Errorf("%s is damaged: %w", path, err)
	case m.SHA256 != m.checksum():
		return nil, fmt.Errorf("%s is damaged: it does not match its checksum", path)
	case slices.ContainsFunc(m.Files, func(f File) bool { return !filepath.IsLocal(f.Name) }):
		return nil, fmt.Errorf("%s names a file outside its directory", path)
	}
	return &m, nil
}

// Verify returns the manifest of a backup whose files all match their checksums.
func Verify(ctx context.Context, dir string, progress client.Progress) (*Manifest, error) {
	m, err := readManifest(dir)
	if err != nil {
		return nil, err
	}
	for _, f := range m.Files {
		if err := f.verify(ctx, filepath.Join(dir, f.Name), progress); err != nil {
			return nil, err
		}
	}
	return m, nil
}

func (f *File) verify(ctx context.Context, path string, progress client.Progress) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	sum := sha256.New()
	switch size, err := io.Copy(sum, progress.Reader(ctx, "verifying "+f.Name, file, f.Bytes)); {
	case err != nil:
		return err
	case size != f.Bytes:
		return fmt.Errorf("%s is damaged: it has %d bytes, and should have %d", path, size, f.Bytes)
	case hex.EncodeToString(sum.Sum(nil)) != f.SHA256:
		return fmt.Errorf("%s is damaged: it does not match its checksum", path)
	}
	return nil
}
