// Package doccheck keeps the manual from pointing at things that are gone. It has
// only tests, and they need nothing but Go.
//
// In every Markdown file, each relative link must lead to a file, and each
// #anchor to a heading of that file. Links to other sites are not followed.
//
// A path that starts with the name of the docs or the internal directory must
// exist wherever it is named: in Markdown, in a Go comment, in the Compose file or
// in a script. It is always read from the root of the repository. It may be a
// pattern with *, and it may end in /... or in the name of a Go identifier.
package doccheck
