// Package invariants switches on checks that cost too much for production.
// Build with -tags invariants to enable them.
package invariants
