package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/sluice/sluice/internal/base/words"
)

// progressLineInterval spaces the lines that stand in for a bar in a log.
const progressLineInterval = 2 * time.Second

// byteProgress shows steps that each cover a number of bytes: as bars on a
// terminal, and otherwise as an occasional line.
type byteProgress struct {
	out  io.Writer
	bars *mpb.Progress // nil unless out is a terminal
	last *mpb.Bar
}

func newByteProgress(out io.Writer) *byteProgress {
	p := &byteProgress{out: out}
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		p.bars = mpb.New(mpb.WithOutput(out), mpb.WithWidth(40))
	}
	return p
}

// step ends the previous step, and returns the function that advances the new one.
func (p *byteProgress) step(name string, total int64) func(done int64) {
	if p.bars == nil {
		printed, finished := time.Now(), false
		return func(done int64) {
			if !finished && (done >= total || time.Since(printed) >= progressLineInterval) {
				printed, finished = time.Now(), done >= total
				fmt.Fprintf(p.out, "%s: %d%% of %s\n", name, 100*done/max(total, 1), words.Bytes(total))
			}
		}
	}
	p.endStep()
	p.last = p.addBar(name, total)
	return p.last.SetCurrent
}

func (p *byteProgress) addBar(name string, total int64, options ...mpb.BarOption) *mpb.Bar {
	return p.bars.AddBar(total, append(options,
		mpb.PrependDecorators(decor.Name(name, decor.WCSyncSpaceR), decor.Percentage(decor.WC{W: 5})),
		mpb.AppendDecorators(decor.Any(counters), decor.OnComplete(decor.AverageETA(decor.ET_STYLE_GO), "")))...)
}

func counters(s decor.Statistics) string {
	return words.Bytes(s.Current) + " / " + words.Bytes(s.Total) + "  "
}

// note prints a line above the bars.
func (p *byteProgress) note(text string) {
	if p.bars == nil {
		fmt.Fprintln(p.out, text)
	} else {
		fmt.Fprintln(p.bars, text)
	}
}

func (p *byteProgress) endStep() {
	if p.last != nil {
		p.last.Abort(false) // no effect on a complete bar
	}
}

// close leaves the terminal ready for other output.
func (p *byteProgress) close() {
	if p.bars != nil {
		p.endStep()
		p.bars.Wait()
	}
}
