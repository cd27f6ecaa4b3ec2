package doccheck

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"
)

func TestLinksLeadSomewhere(t *testing.T) {
	for _, finding := range brokenLinks(t, repository(t)) {
		t.Error(finding)
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	tree := fstest.MapFS{
		"README.md": {Data: []byte("# Top\n" +
			"[good](#top) [good](a/b.md#the-info-command-part-1) [good](a/b.md#twice-1) [good](a) [good](https://example.com/x#y)\n" +
			"`[code](nowhere.md)`\n\n" +
			"[bad](gone.md) ![bad](gone.png) [bad](#bottom) [bad](a/b.md#comment) [bad][label]\n\n" +
			"| Table |\n|---|\n| [bad](a/b.md#twice-2) |\n\n" +
			"[label]: ../outside.md\n")},
		"a/b.md": {Data: []byte("## The `INFO` command, part 1\n## Twice\n## Twice\n```sh\n# comment\n```\n[good](../README.md#top)\n")},
	}
	expectFindings(t, brokenLinks(t, tree),
		"README.md: the link gone.md leads to no file",
		"README.md: the link gone.png leads to no file",
		"README.md: the link #bottom leads to no heading",
		"README.md: the link a/b.md#comment leads to no heading",
		"README.md: the link ../outside.md leads to no file",
		"README.md: the link a/b.md#twice-2 leads to no heading",
	)
}

func brokenLinks(t *testing.T, tree fs.FS) []string {
	return checkFiles(t, tree, isMarkdown, func(name string, content []byte) (findings []string) {
		for _, link := range parsePage(content).links {
			if err := follow(tree, name, link); err != nil {
				findings = append(findings, fmt.Sprintf("the link %s %v", link, err))
			}
		}
		return findings
	})
}

// follow says what is wrong with a link on the page from, in words that go on from "the link".
func follow(tree fs.FS, from, link string) error {
	address, err := url.Parse(link)
	if err != nil {
		return fmt.Errorf("is malformed: %w", err)
	}
	if address.Scheme != "" || address.Host != "" {
		return nil
	}
	target := from
	if address.Path != "" {
		target = path.Join(path.Dir(from), address.Path)
	}
	if _, err := fs.Stat(tree, target); err != nil {
		return errors.New("leads to no file")
	}
	if address.Fragment == "" || !isMarkdown(target) {
		return nil
	}
	content, err := fs.ReadFile(tree, target)
	if err != nil {
		return fmt.Errorf("cannot be read: %w", err)
	}
	if !slices.Contains(parsePage(content).anchors, address.Fragment) {
		return errors.New("leads to no heading")
	}
	return nil
}

// page is where a Markdown file links to, and where it can be linked to.
type page struct {
	links, anchors []string
}

func parsePage(source []byte) page {
	var p page
	document := goldmark.New(goldmark.WithExtensions(extension.Table)).Parser().Parse(text.NewReader(source))
	visit(document, func(node ast.Node) {
		switch node := node.(type) {
		case *ast.Link:
			p.links = append(p.links, string(node.Destination))
		case *ast.Image:
			p.links = append(p.links, string(node.Destination))
		case *ast.Heading:
			p.addAnchor(plainText(node, source))
		}
	})
	return p
}

var notInAnchors = regexp.MustCompile(`[^\pL\pN_ -]`)

// addAnchor names a heading as GitHub does. Headings that repeat get a number.
func (p *page) addAnchor(heading string) {
	base := strings.ReplaceAll(notInAnchors.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
	anchor := base
	for repeat := 1; slices.Contains(p.anchors, anchor); repeat++ {
		anchor = fmt.Sprintf("%s-%d", base, repeat)
	}
	p.anchors = append(p.anchors, anchor)
}

func plainText(node ast.Node, source []byte) string {
	var plain strings.Builder
	visit(node, func(node ast.Node) {
		if words, ok := node.(*ast.Text); ok {
			plain.Write(words.Value(source))
		}
	})
	return plain.String()
}

// visit calls do for node and everything below it, in the order of the text.
func visit(node ast.Node, do func(ast.Node)) {
	do(node)
	for child := node.FirstChild(); child != nil; child = child.NextSibling() {
		visit(child, do)
	}
}
