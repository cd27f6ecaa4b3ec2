package value

import (
	"encoding/binary"

	"github.com/sluice/sluice/internal/store/page"
)

// A pair that is longer than a page is an outlier. It has a page of its own, and its
// bucket holds only a stub, so that changes to its neighbours do not copy it. A stub is
// stubMark and then the page's address. Each bucket with the stub holds a reference to that page.
const stubBytes = 1 + 8

func isStub(b []byte, start int) bool { return b[start] == stubMark }

func stubPage(stub []byte) page.Page { return page.Page(binary.LittleEndian.Uint64(stub[1:])) }

func setStub(stub []byte, outlier page.Page) {
	stub[0] = stubMark
	binary.LittleEndian.PutUint64(stub[1:], uint64(outlier))
}

func eachStub(bucket page.Page, visit func(stub []byte)) {
	b := bucket.Bytes()
	for start := 0; start < len(b); {
		if isStub(b, start) {
			visit(b[start:])
			start += stubBytes
		} else {
			start = pairAt(b, start).end
		}
	}
}

// cell is Vector.Cell for a bucket whose stubs may then be moved about as plain bytes.
func (d *dict) cell(bucket int) *page.Page {
	cell := d.buckets.Cell(&d.owner, bucket)
	if d.outliers > 0 && cell.Shared() {
		old := *cell
		*cell = d.owner.New(old.Len())
		cell.SetCount(old.Count())
		copy(cell.Bytes(), old.Bytes())
		eachStub(old, func(stub []byte) { stubPage(stub).Retain() })
		// The other holder may have let go meanwhile. The copy keeps the outliers alive.
		d.owner.Disown(old).ReleaseWith(d.owner.Arena, d.releaseOutliers)
	}
	return cell
}

func (d *dict) releaseOutliers(bucket page.Page) {
	eachStub(bucket, func(stub []byte) { stubPage(stub).Release(d.owner.Arena) })
}

// outlierOf returns the page of a bucket's pair, or zero if it has none.
func (d *dict) outlierOf(bucket page.Page, p pair) page.Page {
	if d.outliers == 0 || p.start == p.end || !isStub(bucket.Bytes(), p.start) {
		return 0
	}
	return stubPage(bucket.Bytes()[p.start:])
}

// putOutlier is putPair for an outlier.
func (d *dict) putOutlier(bucket page.Page, old pair, name, data []byte) page.Page {
	outlier := putPair(&d.owner, 0, pair{}, name, data)
	d.outliers++
	bucket = splicePair(&d.owner, bucket, old, stubBytes)
	setStub(bucket.Bytes()[old.start:], outlier)
	return bucket
}

func (d *dict) dropOutlier(outlier page.Page) {
	if outlier != 0 {
		d.owner.Drop(outlier)
		d.outliers--
	}
}

func (d *dict) compactOutliers(fromBucket, toBucket int) {
	for bucket := fromBucket; bucket < toBucket; bucket++ {
		if d.buckets.Private(bucket) {
			eachStub(d.buckets.Get(bucket), func(stub []byte) { setStub(stub, d.owner.Compact(stubPage(stub))) })
		}
	}
}
