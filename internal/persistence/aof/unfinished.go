package aof

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
)

const (
	maxNameBytes = 64
	// A search for swallowed commands reads the file in windows that overlap by more than a match.
	searchWindowBytes  = 1 << 20
	searchOverlapBytes = 2 * maxNameBytes
)

var (
	nameStart = regexp.MustCompile(`^[\w.-]*$`)
	// itemStart matches the end of one item and the start of an annotation or a command.
	itemStart = regexp.MustCompile(`\r\n(?:#SLUICE:|#TS:|\*(\d{1,10})\r\n\$\d\d?\r\n([\w.-]{1,64})\r\n)`)
)

// tailChecker tells an unfinished write from damage. A crash leaves the start of something
// that a server wrote: one command, one annotation, or one transaction without its EXEC.
// Anything else may hide acknowledged writes, so where there is doubt it counts as damage.
type tailChecker struct {
	file  io.ReaderAt
	knows func(name string, argCount int) bool
	in    *bufio.Reader
	// at is the offset of the next byte of in.
	at int64
}

// checkUnfinished returns nil if the bytes of file from start to end are an unfinished write.
func checkUnfinished(file io.ReaderAt, start, end int64, knows func(string, int) bool) error {
	c := tailChecker{file: file, knows: knows, in: bufio.NewReader(io.NewSectionReader(file, start, end-start)), at: start}
	for c.at < end {
		itemAt := c.at
		err := c.skipItem(itemAt == start)
		if isWhole := err == nil; isWhole || errors.Is(err, io.EOF) {
			err = c.checkSwallowed(itemAt, isWhole)
		}
		if err != nil {
			return fmt.Errorf("offset %d: %w", itemAt, err)
		}
	}
	return nil
}

// skipItem returns io.EOF if the data ends inside the item, and all of it up to there is sound.
func (c *tailChecker) skipItem(isFirst bool) error {
	first, err := c.in.Peek(1)
	if err != nil {
		return err
	}
	switch first[0] {
	case '\r', '\n':
		return c.skip(1)
	case '#':
		line, err := c.in.ReadBytes('\n')
		c.at += int64(len(line))
		if damage := checkAnnotation(bytes.TrimSuffix(bytes.TrimSuffix(line, []byte("\n")), []byte("\r"))); damage != nil {
			return damage
		}
		return err
	}
	argCount, err := c.length('*')
	for i := 0; i < argCount && err == nil; i++ {
		var size int
		if size, err = c.length('$'); err != nil {
			break
		}
		if i == 0 {
			err = c.checkName(size, argCount, isFirst)
		}
		if err == nil {
			err = c.skip(size)
		}
		if err == nil {
			err = c.expect("\r\n")
		}
	}
	return err
}

// checkName looks at the name that comes next, or as much of it as there is.
func (c *tailChecker) checkName(size, argCount int, isFirst bool) error {
	peeked, _ := c.in.Peek(min(size, maxNameBytes+1)) // skip meets the same error
	switch name := string(peeked); {
	case size > maxNameBytes || !nameStart.MatchString(name):
		return fmt.Errorf("%q is not the name of a command", name)
	case len(name) < size:
		return nil
	case !c.knows(name, argCount):
		return fmt.Errorf("unknown command %q, or it does not take %d arguments", name, argCount-1)
	case !isFirst && strings.EqualFold(name, "MULTI"):
		return errors.New("a transaction begins before the last one has ended")
	}
	return nil
}

// length reads a line such as "$5".
func (c *tailChecker) length(kind byte) (int, error) {
	const maxDigits = 18
	if err := c.expect(string(kind)); err != nil {
		return 0, err
	}
	ahead, _ := c.in.Peek(maxDigits) // expect meets the same error
	digits := len(ahead) - len(bytes.TrimLeft(ahead, "0123456789"))
	n, err := strconv.Atoi(string(ahead[:digits]))
	if err != nil && len(ahead) > 0 {
		return 0, fmt.Errorf("expected a length, found %q", ahead)
	}
	if err := c.skip(digits); err != nil {
		return 0, err
	}
	return n, c.expect("\r\n")
}

func (c *tailChecker) expect(text string) error {
	found, err := c.in.Peek(len(text))
	if !strings.HasPrefix(text, string(found)) {
		return fmt.Errorf("expected %q, found %q", text, found)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	return c.skip(len(text))
}

func (c *tailChecker) skip(size int) error {
	skipped, err := c.in.Discard(size)
	c.at += int64(skipped)
	return err
}

// checkSwallowed looks inside the item that was just read for others, which a damaged
// length would have taken in. A whole item makes a tail only by taking in an EXEC.
func (c *tailChecker) checkSwallowed(itemAt int64, isWhole bool) error {
	for from := itemAt; from < c.at; from += searchWindowBytes {
		window := make([]byte, min(c.at-from, searchWindowBytes+searchOverlapBytes))
		if _, err := c.file.ReadAt(window, from); err != nil {
			return err
		}
		for match := itemStart.FindSubmatchIndex(window); match != nil; match = itemStart.FindSubmatchIndex(window) {
			hides := !isWhole
			if isCommand := match[2] >= 0; isCommand {
				argCount, _ := strconv.Atoi(string(window[match[2]:match[3]]))
				name := string(window[match[4]:match[5]])
				hides = strings.EqualFold(name, "EXEC") || !isWhole && c.knows(name, argCount)
			}
			if hides {
				return errors.New("a command claims more bytes than it has, and takes in what was written after it")
			}
			window = window[match[0]+1:]
		}
	}
	return nil
}

// checkAnnotation refuses a line that only starts with '#' because of damage, or whose end is damaged.
func checkAnnotation(line []byte) error {
	if bytes.ContainsFunc(line, func(r rune) bool { return r < ' ' && r != '\t' }) {
		return fmt.Errorf("%.40q is neither a command nor an annotation", line)
	}
	return nil
}
