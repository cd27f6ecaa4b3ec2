package keyspace

// Lineage identifies a database between two flushes or swaps. Two are equal only
// if every change in between was to single keys or slots.
type Lineage struct{ database *database }

// Lineage returns the present lineage of a database.
func (ks *Keyspace) Lineage(db int) Lineage { return Lineage{ks.database(db)} }
