// Package dev is the area of what serves only the project's own work: helpers for
// tests, the tests against Redis and of whole processes, and generators of docs.
//
// It may import anything, and is never part of the binary.
package dev
