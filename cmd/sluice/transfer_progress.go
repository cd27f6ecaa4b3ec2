package main

import (
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/sluice/sluice/internal/base/words"
)

// transferProgress is byteProgress for steps that overlap, and whose size may be unknown.
// Any goroutine may use it.
type transferProgress struct {
	mu    sync.Mutex
	shown *byteProgress
	bars  []*mpb.Bar
}

func newTransferProgress(out io.Writer) *transferProgress {
	return &transferProgress{shown: newByteProgress(out)}
}

// start is a client.Progress.
func (p *transferProgress) start(step string, total int64) (advance func(done int64), end func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.shown.bars == nil {
		return p.startLines(step, total)
	}
	if total >= 0 {
		bar := p.shown.addBar(step, total, mpb.BarRemoveOnComplete())
		p.bars = append(p.bars, bar)
		return bar.SetCurrent, func() { bar.Abort(true) }
	}
	bar := p.shown.bars.AddSpinner(0, mpb.PrependDecorators(decor.Name(step, decor.WCSyncSpaceR)),
		mpb.AppendDecorators(decor.Any(func(s decor.Statistics) string { return words.Bytes(s.Current) })))
	p.bars = append(p.bars, bar)
	return bar.SetCurrent, func() { bar.Abort(true) }
}

func (p *transferProgress) startLines(step string, total int64) (advance func(done int64), end func()) {
	printed := time.Now()
	return func(done int64) {
		if time.Since(printed) < progressLineInterval {
			return
		}
		if printed = time.Now(); total < 0 {
			p.note(step + ": " + words.Bytes(done))
		} else {
			p.note(fmt.Sprintf("%s: %d%% of %s", step, 100*done/max(total, 1), words.Bytes(total)))
		}
	}, func() {}
}

func (p *transferProgress) note(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.shown.note(text)
}

func (p *transferProgress) close() {
	for _, bar := range p.bars {
		bar.Abort(true)
	}
	p.shown.close()
}
