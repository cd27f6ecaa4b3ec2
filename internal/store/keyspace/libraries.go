package keyspace

// Libraries is the sources of the function libraries. The keyspace keeps them
// because they are saved, replicated and swapped together with the keys. A value
// is immutable, and nil is empty.
type Libraries struct{ sources func() []string }

// All returns the sources, which must not be changed.
func (l *Libraries) All() []string {
	if l == nil {
		return nil
	}
	return l.sources()
}

// Libraries returns the current libraries. The pointer changes whenever they do.
func (ks *Keyspace) Libraries() *Libraries { return ks.libraries.Load() }

// SetLibraries replaces the libraries. The transaction's scope must be Serial, so
// that such changes are logged in the order in which they are made. sources
// is called only when they are needed, on any goroutine, and must always give the same.
func (tx *Tx) SetLibraries(sources func() []string) *Libraries {
	tx.WillChangeMore()
	tx.CountChange()
	next := &Libraries{sources}
	tx.ks.libraries.Store(next)
	return next
}

// Libraries returns the libraries at the view's point in time. v may be nil.
func (v *View) Libraries() *Libraries {
	if v == nil {
		return nil
	}
	return v.libraries
}

// AddLibrary adds a library to a dataset. Only one goroutine may call it.
func (d *Dataset) AddLibrary(source string) { d.libraries = append(d.libraries, source) }
