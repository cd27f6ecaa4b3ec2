package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxFiles bounds the files that one configuration reads, through any depth of includes.
const maxFiles = 1000

// Load reads a configuration. An error names the file and line, or the variable
// or argument, and the cause. The warnings are lines for the log.
func Load(sources Sources) (c *Config, warnings []string, err error) {
	l := newLoader()
	if sources.File != "" {
		if err := l.readFile(sources.File); err != nil {
			return nil, nil, err
		}
		if sources.File, err = filepath.Abs(sources.File); err != nil {
			return nil, nil, err
		}
	}
	if sources.Input != nil {
		if err := l.readInput(sources.Input); err != nil {
			return nil, nil, err
		}
	}
	if err := l.readEnviron(sources.Environ); err != nil {
		return nil, nil, err
	}
	if err := l.readArgs(sources.Args); err != nil {
		return nil, nil, err
	}
	c = l.config
	c.sources = sources
	if err := l.derive(c.ClusterEnabled); err != nil {
		return nil, nil, err
	}
	if err := checkDirectory(c.Dir); err != nil {
		return nil, nil, fmt.Errorf("%s: dir: %w", l.origins["dir"], err)
	}
	if err := c.checkCluster(); err != nil {
		return nil, nil, fmt.Errorf("%s: cluster-enabled: %w", l.origins["cluster-enabled"], err)
	}
	return c, l.warnings, nil
}

// loader applies directives to a Config, in order.
type loader struct {
	config   *Config
	options  map[string]*option
	origins  map[string]string // where each option was last set
	included map[string]bool   // options that an included file sets
	warnings []string

	reading   []string // the chain of files being read, outermost first
	filesRead int
}

func newLoader() *loader {
	c := Default()
	return &loader{config: c, options: c.index(), origins: map[string]string{}, included: map[string]bool{}}
}

func (l *loader) readFile(path string) error {
	if slices.Contains(l.reading, path) {
		return fmt.Errorf("%s includes itself", path)
	}
	if l.filesRead++; l.filesRead > maxFiles {
		return fmt.Errorf("more than %d files are included", maxFiles)
	}
	file, err := readTextFile(path)
	if err != nil {
		return err
	}
	return l.readLines(path, file.lines)
}

func (l *loader) readInput(input io.Reader) error {
	const name = "standard input"
	file, err := readText(name, input)
	if err != nil {
		return err
	}
	return l.readLines(name, file.lines)
}

func (l *loader) readLines(path string, lines []string) error {
	l.reading = append(l.reading, path)
	defer func() { l.reading = l.reading[:len(l.reading)-1] }()
	for i, line := range lines {
		origin := fmt.Sprintf("%s:%d", path, i+1)
		words, err := splitLine(line)
		if len(words) > 0 {
			err = l.apply(origin, words[0], words[1:])
			if !utf8.ValidString(line) {
				l.warnings = append(l.warnings, origin+": the line is not UTF-8 and is taken byte for byte; if it holds text, save the file as UTF-8")
			}
		}
		if err != nil {
			return fmt.Errorf("%s: %w", origin, err)
		}
	}
	return nil
}

// apply carries out one directive.
func (l *loader) apply(origin, name string, words []string) error {
	name = strings.ToLower(name)
	if name == "include" {
		if err := l.include(words); err != nil {
			return fmt.Errorf("include: %w", err)
		}
		return nil
	}
	o := l.options[name]
	if o == nil {
		return l.unknownDirective(name)
	}
	if len(words) == 0 {
		return fmt.Errorf("%s: a value is missing (%s)", name, o.syntax)
	}
	values := words
	if o.manyWords && len(words) == 1 {
		values = strings.Fields(words[0])
	}
	parse := o.parse
	if o.extend != nil && l.origins[o.name] != "" {
		parse = o.extend
	}
	err := parse(values)
	if err == nil {
		err = l.record(origin, o)
	}
	if err == nil {
		return nil
	}
	if !o.isSecret {
		name = shorten(joinLine(name, words))
	}
	return fmt.Errorf("%s: %w%s", name, err, syntaxHint(words, err))
}

// record notes that o has been set, unless its class forbids that.
func (l *loader) record(origin string, o *option) error {
	warning, err := o.admit()
	if warning != "" && l.origins[o.name] == "" {
		l.warnings = append(l.warnings, origin+": "+warning)
	}
	l.origins[o.name] = origin
	if len(l.reading) > 1 {
		l.included[o.name] = true
	}
	return err
}

// include reads a file, or those that a pattern matches, which may be none.
func (l *loader) include(words []string) error {
	if len(words) != 1 {
		return errWordCount
	}
	paths := words
	if pattern := words[0]; strings.ContainsAny(pattern, "*?[") {
		var err error
		if paths, err = expandPattern(pattern); err != nil {
			return err
		}
	}
	for _, path := range paths {
		if err := l.readFile(path); err != nil {
			return err
		}
	}
	return nil
}

// expandPattern skips hidden files as a shell does: editors keep their swap files there.
func expandPattern(pattern string) ([]string, error) {
	// Glob takes a directory that it may not read for an empty one.
	if _, err := os.ReadDir(filepath.Dir(pattern)); errors.Is(err, fs.ErrPermission) {
		return nil, err
	}
	hidden := func(path string) bool { return strings.HasPrefix(filepath.Base(path), ".") }
	paths, err := filepath.Glob(pattern)
	if !hidden(pattern) {
		paths = slices.DeleteFunc(paths, hidden)
	}
	return paths, err
}

// derive fills in the values that depend on something besides their own directive.
func (l *loader) derive(clusterEnabled bool) (err error) {
	if l.origins["durability"] == "" {
		l.config.Durability = defaultDurability(clusterEnabled)
	}
	l.config.Dir, err = filepath.Abs(l.config.Dir)
	return err
}

func checkDirectory(path string) error {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		return fmt.Errorf("%s is not a directory", path)
	}
	return err
}
