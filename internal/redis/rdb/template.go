package rdb

import "bytes"

// Redis 8.10 can store a hash as its values alone, beside a template: the names of the fields.
// A file lists its templates before its keys, which refer to them by number. A payload has
// its own in front of the values. Either way the hash is read as an ordinary one.

// The ways in which a payload stores its template.
const (
	templatePacked = 0
	templatePlain  = 1
)

func (e encoding) hasTemplate() bool { return e >= encTemplateListpack && e <= encTemplateArrayRef }

func (r *Reader) readTemplate() {
	number, fields := r.in.length(), r.value.plainFields()
	if r.share != nil || r.in.err != nil {
		return // a worker's bytes have been through the reader that scans
	}
	f := r.value.file
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.templates == nil {
		f.templates = map[uint64][][]byte{}
	}
	if _, exists := f.templates[number]; exists {
		r.in.fail(damaged("hash template %d appears twice", number))
		return
	}
	f.templates[number] = fields
}

func (v *Value) plainFields() (fields [][]byte) {
	v.in.repeat(func() { fields = append(fields, bytes.Clone(v.in.str(&v.first))) })
	return fields
}

func (v *Value) ownTemplate() (fields [][]byte) {
	switch form := v.in.length(); form {
	case templatePlain:
		return v.plainFields()
	case templatePacked:
		v.packedElements(listpack, func(field []byte) error {
			fields = append(fields, bytes.Clone(field))
			return nil
		})
	default:
		v.in.fail(damaged("unknown form of hash template %d", form))
	}
	return fields
}

func (v *Value) sharedTemplate(number uint64) (fields [][]byte) {
	if f := v.file; f != nil {
		f.mu.RLock()
		defer f.mu.RUnlock()
		fields = f.templates[number]
	}
	if fields == nil {
		v.in.fail(damaged("there is no hash template %d", number))
	}
	return fields
}

// readTemplated passes on the fields of a hash whose encoding has a template.
func (v *Value) readTemplated(emit func(field, value []byte)) {
	in := v.in
	var fields [][]byte
	switch v.encoding {
	case encTemplateListpack, encTemplateArray:
		fields = v.ownTemplate()
	case encTemplateArrayRef:
		fields = v.sharedTemplate(in.length())
	}
	if v.encoding == encTemplateArray || v.encoding == encTemplateArrayRef {
		for i := 0; i < len(fields) && in.err == nil; i++ {
			emit(fields[i], in.str(&v.first))
		}
		return
	}
	p := v.openPacked(listpack)
	if number := p.nextNumber(); v.encoding == encTemplateListpackRef {
		fields = v.sharedTemplate(uint64(number))
	}
	for ; len(fields) > 0 && p.more(); fields = fields[1:] {
		emit(fields[0], p.next().bytes(&v.room[0]))
	}
	if len(fields) > 0 || p.more() {
		p.fail("the values do not match their template")
	}
}

// appendPlainHash is AppendPayload for such a hash, whose template may be elsewhere in the file.
func (v *Value) appendPlainHash(dst []byte) ([]byte, error) {
	var pairs [][2][]byte
	v.readTemplated(func(field, value []byte) { pairs = append(pairs, [2][]byte{field, bytes.Clone(value)}) })
	if v.in.err != nil {
		return dst, v.err()
	}
	out := bytes.NewBuffer(dst)
	w := NewPayloadWriter(out, Options{})
	w.BeginHash(len(pairs))
	for _, pair := range pairs {
		w.Field(pair[0], pair[1])
	}
	err := w.Close()
	return out.Bytes(), err
}
