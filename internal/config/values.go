package config

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Upper bounds for options that have no natural one.
const (
	maxInt32 = math.MaxInt32
	maxInt64 = math.MaxInt64
)

// scalar is an option whose value is one word.
func scalar[T any](field *T, name, initial, syntax, doc string, parse func(string) (T, error), format func(T) string) option {
	return option{
		name: name, initial: initial, syntax: syntax, doc: doc,
		format: func() string { return format(*field) },
		parse: func(words []string) error {
			if len(words) != 1 {
				return errWordCount
			}
			value, err := parse(words[0])
			if err == nil {
				*field = value
			}
			return err
		},
	}
}

func boolean(field *bool, name, initial, doc string) option {
	parse := func(word string) (bool, error) {
		yes := strings.EqualFold(word, "yes")
		if !yes && !strings.EqualFold(word, "no") {
			return false, errors.New("argument must be 'yes' or 'no'")
		}
		return yes, nil
	}
	return scalar(field, name, initial, "yes|no", doc, parse, func(yes bool) string {
		if yes {
			return "yes"
		}
		return "no"
	})
}

func text(field *string, name, initial, doc string) option {
	return scalar(field, name, initial, "text", doc,
		func(word string) (string, error) { return word, nil },
		func(value string) string { return value })
}

// fileName is text that names an entry of a directory, not a path.
func fileName(field *string, name, initial, doc string) option {
	o := text(field, name, initial, doc).check(func() error {
		switch {
		case *field == "":
			return fmt.Errorf("%s can't be empty", name)
		case strings.ContainsAny(*field, "/\\\x00") || *field == "." || *field == "..":
			return fmt.Errorf("%s can't be a path, just a filename", name)
		}
		return nil
	})
	o.syntax = "name"
	return o
}

func enum[T ~string](field *T, name string, initial T, choices []T, doc string) option {
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = string(choice)
	}
	parse := func(word string) (T, error) {
		i := slices.Index(names, strings.ToLower(word))
		if i < 0 {
			return "", fmt.Errorf("argument(s) must be one of the following: %s", strings.Join(names, ", "))
		}
		return choices[i], nil
	}
	return scalar(field, name, string(initial), strings.Join(names, "|"), doc, parse, func(value T) string { return string(value) })
}

func integer[T int | int64](field *T, name string, initial, lowest, highest int64, doc string) option {
	return scalar(field, name, decimal(initial), "number", doc, func(word string) (T, error) {
		n, err := parseInteger(word, lowest, highest)
		return T(n), err
	}, decimal[T])
}

// size is a number of bytes, with an optional unit.
func size[T int | int64](field *T, name, initial string, lowest, highest int64, doc string) option {
	return scalar(field, name, initial, "bytes", doc, func(word string) (T, error) {
		n, err := ParseSize(word)
		if err != nil {
			return 0, err
		}
		return T(n), checkRange(n, lowest, highest)
	}, decimal[T])
}

var unitNames = map[time.Duration]string{
	time.Microsecond: "microseconds",
	time.Millisecond: "milliseconds",
	time.Second:      "seconds",
	time.Minute:      "minutes",
}

// duration is a whole number of units, as are initial and lowest.
func duration(field *time.Duration, name string, initial, lowest int64, unit time.Duration, doc string) option {
	// The bound leaves room to add or double timeouts without overflow.
	highest := min(maxInt64/4/int64(unit), maxInt32*int64(time.Second)/int64(unit))
	return scalar(field, name, decimal(initial), unitNames[unit], doc, func(word string) (time.Duration, error) {
		n, err := parseInteger(word, lowest, highest)
		return time.Duration(n) * unit, err
	}, func(d time.Duration) string { return decimal(int64(d / unit)) })
}

// list is any number of words.
func list(field *[]string, name, initial, syntax, doc string) option {
	return option{
		name: name, initial: initial, syntax: syntax, doc: doc, manyWords: true,
		format: func() string { return strings.Join(*field, " ") },
		parse:  func(words []string) error { *field = strings.Fields(strings.Join(words, " ")); return nil },
	}
}

const maxHostLen = 255

// checkHost keeps a host from breaking out of its field, as in CLUSTER NODES.
func checkHost(host, alsoAllowed string) error {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-."
	if len(host) > maxHostLen || strings.Trim(host, allowed+alsoAllowed) != "" {
		return fmt.Errorf("a host has at most %d letters, digits and characters of '-.%s'", maxHostLen, alsoAllowed)
	}
	return nil
}

func decimal[T int | int64](n T) string { return strconv.FormatInt(int64(n), 10) }

func parseInteger(word string, lowest, highest int64) (int64, error) {
	n, err := strconv.ParseInt(word, 10, 64)
	if err != nil || decimal(n) != word {
		return 0, errors.New("argument couldn't be parsed into an integer")
	}
	return n, checkRange(n, lowest, highest)
}

func checkRange(n, lowest, highest int64) error {
	if n < lowest || n > highest {
		return rangeError{lowest, highest}
	}
	return nil
}

type rangeError struct{ lowest, highest int64 }

func (e rangeError) Error() string {
	return fmt.Sprintf("argument must be between %d and %d inclusive", e.lowest, e.highest)
}

var sizeUnits = map[string]int64{"": 1, "b": 1, "k": 1e3, "kb": 1 << 10, "m": 1e6, "mb": 1 << 20, "g": 1e9, "gb": 1 << 30}

// ParseSize reads a number of bytes with one of Redis's units, such as 10mb.
func ParseSize(word string) (int64, error) {
	suffix := strings.TrimLeft(word, "0123456789")
	unit, known := sizeUnits[strings.ToLower(suffix)]
	n, err := strconv.ParseUint(word[:len(word)-len(suffix)], 10, 64)
	if err != nil || !known || n > math.MaxUint64/uint64(unit) {
		return 0, errors.New("argument must be a memory value")
	}
	return int64(min(n*uint64(unit), maxInt64)), nil // Redis's sizes are unsigned
}
