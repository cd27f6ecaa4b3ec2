package doccheck

import (
	"go/scanner"
	"go/token"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

const modulePath = "github.com/sluice/sluice"

var (
	// namedPath skips a path that goes on from another directory's name, as in a URL.
	namedPath = regexp.MustCompile(`(?:^|[^\w./-])[./]*((?:docs|internal)/[\w./*-]*)`)

	// fileExtensions tell a file's name from a package's followed by an identifier.
	fileExtensions = []string{".go", ".md", ".txt", ".json", ".sh", ".py", ".svg", ".png"}
)

func TestNamedPathsExist(t *testing.T) {
	for _, finding := range missingPaths(t, repository(t)) {
		t.Error(finding)
	}
}

func TestMissingPathsAreFound(t *testing.T) {
	tree := fstest.MapFS{
		".ci/run": {Data: []byte("go list ./internal/a/... | grep -v /internal/b")},
		"README.md": {Data: []byte("See `internal/a`, internal/*/a.go, internal/a.Name, https://example.com/docs/x and docs/page.md.\n" +
			"But not internal/a.go, internal/*/b.go or " + modulePath + "/internal/c.")},
		"docker-compose.yml": {Data: []byte("# See docs/old.md.")},
		"docs/page.md":       {},
		"internal/a/a.go":    {Data: []byte("// See ../../docs/gone.md.\npackage a\nconst s = \"// internal/in-a-string\"")},
		"scripts/x.sh":       {Data: []byte("-X $(go list -m)/internal/version.release=1")},
	}
	expectFindings(t, missingPaths(t, tree),
		".ci/run: internal/b does not exist",
		"README.md: internal/a.go does not exist",
		"README.md: internal/*/b.go does not exist",
		"README.md: internal/c does not exist",
		"docker-compose.yml: docs/old.md does not exist",
		"internal/a/a.go: docs/gone.md does not exist",
		"scripts/x.sh: internal/version.release does not exist",
	)
}

func missingPaths(t *testing.T, tree fs.FS) []string {
	return checkFiles(t, tree, mayNamePaths, func(name string, content []byte) (findings []string) {
		text := string(content)
		if path.Ext(name) == ".go" {
			text = comments(content)
		}
		text = strings.ReplaceAll(text, modulePath+"/", "")
		for _, match := range namedPath.FindAllStringSubmatch(text, -1) {
			// This drops the end of a sentence, and the /... of a Go pattern.
			named := strings.TrimRight(match[1], "./")
			if !exists(tree, named) {
				findings = append(findings, named+" does not exist")
			}
		}
		return findings
	})
}

func mayNamePaths(name string) bool {
	return slices.Contains([]string{".md", ".go", ".sh"}, path.Ext(name)) ||
		slices.Contains([]string{"docker-compose.yml", "Dockerfile"}, name) ||
		path.Dir(name) == ".ci"
}

// comments returns the comments of a Go file, each on a new line.
func comments(source []byte) string {
	var tokens scanner.Scanner
	tokens.Init(token.NewFileSet().AddFile("", -1, len(source)), source, nil, scanner.ScanComments)
	var all strings.Builder
	for {
		switch _, kind, literal := tokens.Scan(); kind {
		case token.EOF:
			return all.String()
		case token.COMMENT:
			all.WriteString(literal + "\n")
		}
	}
}

func exists(tree fs.FS, named string) bool {
	if matches, _ := fs.Glob(tree, named); len(matches) > 0 { // a malformed pattern matches nothing
		return true
	}
	identifier := path.Ext(named)
	if identifier == "" || slices.Contains(fileExtensions, identifier) {
		return false
	}
	pkg, err := fs.Stat(tree, strings.TrimSuffix(named, identifier))
	return err == nil && pkg.IsDir()
}
