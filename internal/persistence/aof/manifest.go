// Package aof keeps the append-only file in Redis 7's layout: a directory with a
// base (a snapshot), increments (the commands since), and a manifest that lists
// them.
//
// An increment holds the change log byte for byte, between annotations that
// Redis skips, so loading recovers the exact replication offset. The manifest is
// replaced atomically and names only files that are durable, so after a crash at
// any moment it describes a prefix of the log.
package aof

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/base/disk"
)

// Layout says where the files are.
type Layout struct {
	FS   disk.FS
	Dir  string // holds the manifest and its files
	Name string // the start of their names
}

// ManifestSuffix ends the name of a manifest.
const ManifestSuffix = ".manifest"

func (l Layout) path(name string) string { return filepath.Join(l.Dir, name) }

func (l Layout) manifestPath() string { return l.path(l.Name + ManifestSuffix) }

// singleFilePath is where Redis before 7 keeps its one file.
func (l Layout) singleFilePath() string { return filepath.Join(filepath.Dir(l.Dir), l.Name) }

// markerName names a file that exists while the first manifest is yet to be
// written. It tells a crash at that time from the loss of a manifest.
func (l Layout) markerName() string { return l.Name + ".creating" }

// part is a file that the manifest lists.
type part struct {
	name string
	seq  int64
}

func (l Layout) basePart(seq int64) part {
	return part{fmt.Sprintf("%s.%d.base.rdb", l.Name, seq), seq}
}

func (l Layout) incrementPart(seq int64) part {
	return part{fmt.Sprintf("%s.%d.incr.aof", l.Name, seq), seq}
}

// partSeq parses a name of the kind that a server gives to a part.
func (l Layout) partSeq(name string) (seq int64, ok bool) {
	rest, ours := strings.CutPrefix(name, l.Name+".")
	number, kind, _ := strings.Cut(rest, ".")
	seq, err := strconv.ParseInt(number, 10, 64)
	return seq, ours && err == nil && (kind == "base.rdb" || kind == "base.aof" || kind == "incr.aof")
}

func (l Layout) isPartName(name string) bool {
	_, ok := l.partSeq(name)
	return ok
}

type manifest struct {
	base       part // has no name if there is none
	increments []part
}

// parts returns the files in the order of loading.
func (m manifest) parts() []part {
	if m.base.name == "" {
		return m.increments
	}
	return append([]part{m.base}, m.increments...)
}

func (m manifest) lists(name string) bool {
	return slices.ContainsFunc(m.parts(), func(p part) bool { return p.name == name })
}

const byteOrderMark = "\ufeff"

func (l Layout) readManifest() (manifest, error) {
	contents, err := disk.Read(l.FS, l.manifestPath())
	if err != nil {
		return manifest{}, err
	}
	defer contents.Close()
	var m manifest
	lines := bufio.NewScanner(contents)
	for number := 1; lines.Scan(); number++ {
		if line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), byteOrderMark)); line != "" && line[0] != '#' {
			if err := m.addLine(line); err != nil {
				return manifest{}, fmt.Errorf("%s, line %d: %w", l.manifestPath(), number, err)
			}
		}
	}
	if err = lines.Err(); err == nil && len(m.parts()) == 0 {
		err = errors.New("it lists no files")
	}
	if err != nil {
		return manifest{}, fmt.Errorf("%s: %w", l.manifestPath(), err)
	}
	return m, nil
}

// checkComplete finds a line that a manifest has lost, after which the rest would load as if it
// were all. Sluice lists a base together with the increment of the same number.
func (l Layout) checkComplete(m manifest) error {
	first := m.parts()[0]
	seq, _ := l.partSeq(first.name)
	base, increment := l.basePart(seq), l.incrementPart(seq)
	if !l.startsWith(increment, annotationFamily) || !l.startsWith(base, "") {
		return nil
	}
	for _, p := range []part{base, increment} {
		if !m.lists(p.name) {
			return fmt.Errorf("%s does not list %s, which belongs with %s: repair the manifest, or move that file away", l.manifestPath(), p.name, first.name)
		}
	}
	return nil
}

// startsWith is false for a file that cannot be read.
func (l Layout) startsWith(p part, prefix string) bool {
	contents, err := disk.Read(l.FS, l.path(p.name))
	if err != nil {
		return false
	}
	defer contents.Close()
	start := make([]byte, len(prefix))
	_, err = io.ReadFull(contents, start)
	return err == nil && string(start) == prefix
}

// addLine parses pairs of words such as "file NAME seq 1 type b".
func (m *manifest) addLine(line string) error {
	var words []string
	for line != "" {
		word, rest := line, ""
		if end := strings.IndexAny(line, " \t"); end >= 0 {
			word, rest = line[:end], line[end:]
		}
		if quoted, err := strconv.QuotedPrefix(line); err == nil && line[0] == '"' {
			word, _ = strconv.Unquote(quoted)
			rest = line[len(quoted):]
		}
		words, line = append(words, word), strings.TrimLeft(rest, " \t")
	}
	fields := map[string]string{}
	for i := 0; i+1 < len(words); i += 2 {
		fields[strings.ToLower(words[i])] = words[i+1]
	}
	seq, err := strconv.ParseInt(fields["seq"], 10, 64)
	p := part{fields["file"], seq}
	if len(words)%2 != 0 || err != nil || p.name == "" {
		return errors.New(`expected "file NAME seq NUMBER type b|i|h"`)
	}
	if strings.ContainsAny(p.name, `/\`) {
		return fmt.Errorf("%q is a path, not a file name", p.name)
	}
	switch kind := fields["type"]; kind {
	case "b":
		if m.base.name != "" {
			return errors.New("a second base file")
		}
		m.base = p
	case "i":
		if n := len(m.increments); n > 0 && m.increments[n-1].seq >= seq {
			return errors.New("increments are out of order")
		}
		m.increments = append(m.increments, p)
	case "h": // history: superseded, and not loaded
	default:
		return fmt.Errorf("unknown type %q", kind)
	}
	return nil
}

func (l Layout) writeManifest(m manifest) error {
	var text []byte
	for _, p := range m.parts() {
		kind, name := 'i', p.name
		if p == m.base {
			kind = 'b'
		}
		if strings.ContainsFunc(name, needsQuotes) {
			name = quote(name)
		}
		text = fmt.Appendf(text, "file %s seq %d type %c\n", name, p.seq, kind)
	}
	_, err := disk.Replace(l.FS, l.manifestPath(), func(w io.Writer) error {
		_, err := w.Write(text)
		return err
	})
	return err
}

func needsQuotes(c rune) bool { return c <= ' ' || c > '~' || c == '"' || c == '\'' || c == '\\' }

// quote uses only the escape that Go and Redis read alike.
func quote(name string) string {
	quoted := []byte{'"'}
	for _, c := range []byte(name) {
		if c != ' ' && needsQuotes(rune(c)) {
			quoted = fmt.Appendf(quoted, `\x%02x`, c)
		} else {
			quoted = append(quoted, c)
		}
	}
	return string(append(quoted, '"'))
}
