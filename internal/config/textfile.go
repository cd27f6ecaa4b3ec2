package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

// maxFileBytes is about 150 times Redis's annotated sample. It stops the read
// when the path names a dump or a device by mistake.
const maxFileBytes = 16 << 20

const byteOrderMark = "\ufeff"

// textFile is a configuration file as lines, with what it takes to write it back in the same form.
type textFile struct {
	lines    []string
	newline  string
	mark     string            // the leading byte-order mark, if there was one
	encoding encoding.Encoding // Nop for UTF-8 and code pages: values are bytes
}

// ReadText reads any file that people edit as it reads the configuration file.
// The text comes back as UTF-8 with no byte-order mark and with LF between lines.
func ReadText(path string) (string, error) {
	file, err := readTextFile(path)
	if err != nil {
		return "", err
	}
	return strings.Join(file.lines, "\n") + "\n", nil
}

func readTextFile(path string) (*textFile, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readText(path, file)
}

func readText(path string, file io.Reader) (*textFile, error) {
	data, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("%s: not a configuration file: it is larger than %d MB", path, maxFileBytes>>20)
	}
	text, err := decodeText(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

func decodeText(data []byte) (*textFile, error) {
	f := &textFile{newline: "\n", encoding: detectEncoding(data)}
	if f.encoding != encoding.Nop && len(data)%2 != 0 {
		return nil, errors.New("the file starts as UTF-16 but has an odd length; save it as UTF-8")
	}
	decoded, err := f.encoding.NewDecoder().Bytes(data)
	if err != nil {
		return nil, err
	}
	text, marked := strings.CutPrefix(string(decoded), byteOrderMark)
	if marked {
		f.mark = byteOrderMark
	}
	if strings.Contains(text, "\r\n") {
		f.newline = "\r\n"
	} else if strings.Contains(text, "\r") && !strings.Contains(text, "\n") {
		f.newline = "\r"
	}
	// A lone CR ends a line too, or a comment could swallow the directive after it.
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	for line := range strings.Lines(text) {
		if strings.Contains(line, "\x00") {
			return nil, fmt.Errorf("line %d has a NUL byte: the file is not text, or mixes encodings; save it as UTF-8", len(f.lines)+1)
		}
		// Joining files with cat leaves their marks at the start of a line.
		f.lines = append(f.lines, strings.TrimPrefix(strings.TrimSuffix(line, "\n"), byteOrderMark))
	}
	return f, nil
}

// detectEncoding knows UTF-16 by its mark, or by the zero byte of its first
// character, which in a valid file is ASCII.
func detectEncoding(data []byte) encoding.Encoding {
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return encoding.Nop
}

func (f *textFile) encode() ([]byte, error) {
	return f.encoding.NewEncoder().Bytes([]byte(f.mark + strings.Join(f.lines, f.newline) + f.newline))
}
