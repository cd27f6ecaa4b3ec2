package aof

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/replication"
)

// ErrAbsent means that there is no append-only file at all.
var ErrAbsent = errors.New("no append-only file")

// Target receives what is replayed.
type Target struct {
	// Snapshot reads the base up to io.EOF.
	Snapshot func(*rdb.Reader) error
	// Command runs a command. A transaction comes without MULTI and EXEC, and only
	// if it is complete.
	Command func(args [][]byte) error
	// Knows reports whether Command has a command of that name that takes so many words, the
	// name included. It vets what is not run because its write seems unfinished.
	Knows func(name string, argCount int) bool
	// Progress, if set, is told now and then how many of the bytes have been read.
	Progress func(read, total int64)
}

// Replayed describes the files that have been replayed.
type Replayed struct {
	// Position has no ID if the files do not tell it.
	Position  replication.Position
	Files     []string
	Bytes     int64
	BaseBytes int64
	Commands  int64
	// Torn is set if the last file ends in the middle of a command or transaction.
	Torn *TornTail
}

// Replay reads the files that the manifest lists or, with no manifest, the single
// file of Redis before 7. It changes nothing. Damage is an error that names the
// file and the offset.
func (l Layout) Replay(target Target) (Replayed, error) {
	m, err := l.readManifest()
	if errors.Is(err, fs.ErrNotExist) {
		return l.replayWithoutManifest(target)
	}
	if err != nil {
		return Replayed{}, err
	}
	if err := l.checkComplete(m); err != nil {
		return Replayed{}, err
	}
	var paths []string
	for _, p := range m.parts() {
		paths = append(paths, l.path(p.name))
	}
	return ReplayFiles(l.FS, paths, target)
}

func (l Layout) replayWithoutManifest(target Target) (Replayed, error) {
	// Starting afresh would delete the files of a manifest that was lost.
	names, _ := l.FS.List(l.Dir)
	if i := slices.IndexFunc(names, l.isPartName); i >= 0 && !slices.Contains(names, l.markerName()) {
		return Replayed{}, fmt.Errorf("%s is missing, but %s is there: restore the manifest, or move the directory away",
			l.manifestPath(), names[i])
	}
	replayed, err := ReplayFiles(l.FS, []string{l.singleFilePath()}, target)
	if errors.Is(err, fs.ErrNotExist) {
		return Replayed{}, ErrAbsent
	}
	return replayed, err
}

// ReplayFiles replays files in order. Only the last may have a torn tail.
func ReplayFiles(fsys disk.FS, paths []string, target Target) (Replayed, error) {
	r := replayer{target: target, result: Replayed{Files: paths}}
	var files []disk.Contents
	for _, path := range paths {
		contents, err := disk.Read(fsys, path)
		if err != nil {
			return Replayed{}, err
		}
		defer contents.Close()
		files = append(files, contents)
		r.result.Bytes += contents.Size()
	}
	r.result.BaseBytes = files[0].Size()
	for i, file := range files {
		whole, err := r.replayFile(file.SectionReader, i == 0, strings.HasSuffix(paths[i], ".rdb"))
		if err != nil {
			return Replayed{}, fmt.Errorf("%s: %w", paths[i], err)
		}
		if whole < file.Size() {
			r.result.Torn = &TornTail{Path: paths[i], Offset: whole, Bytes: file.Size() - whole}
			if i < len(files)-1 {
				return Replayed{}, fmt.Errorf("%s, and later files depend on it", r.result.Torn.Error())
			}
		}
	}
	r.result.Position = r.position.at
	return r.result, nil
}

type replayer struct {
	target   Target
	result   Replayed
	position tracker
	read     int64
}

// section reads a range of file, reporting progress.
func (r *replayer) section(file io.ReaderAt, from, to int64) io.Reader {
	return io.TeeReader(io.NewSectionReader(file, from, to-from), r)
}

// Write counts bytes that have been read.
func (r *replayer) Write(p []byte) (int, error) {
	if r.read += int64(len(p)); r.target.Progress != nil {
		r.target.Progress(min(r.read, r.result.Bytes), r.result.Bytes)
	}
	return len(p), nil
}

// replayFile returns the length of the file without its torn tail.
func (r *replayer) replayFile(file *io.SectionReader, isFirst, isSnapshot bool) (whole int64, err error) {
	r.position = tracker{}
	var magic [6]byte
	var start int64
	if n, _ := file.ReadAt(magic[:], 0); isFirst && (isSnapshot || rdb.HasMagic(magic[:n])) {
		snapshot, err := rdb.NewReader(r.section(file, 0, file.Size()))
		if err == nil {
			err = r.target.Snapshot(snapshot)
		}
		if err != nil {
			return 0, err
		}
		start = snapshot.Offset()
	}
	end, err := endWithoutZeros(file, start)
	if err != nil {
		return 0, err
	}
	if err := r.target.Command([][]byte{[]byte("SELECT"), []byte("0")}); err != nil {
		return 0, err
	}
	return r.replayCommands(file, start, end)
}

func (r *replayer) replayCommands(file io.ReaderAt, start, end int64) (whole int64, err error) {
	in := resp.NewReader(r.section(file, start, end))
	var transaction []byte // the commands since MULTI, that one included
	for whole = start; ; {
		at := start + in.Offset()
		args, raw, err := r.next(in)
		switch {
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			return whole, checkUnfinished(file, whole, end, r.target.Knows)
		case err != nil, raw == nil:
		case len(transaction) > 0 || isCommand(args, "MULTI"):
			if transaction = append(transaction, raw...); isCommand(args, "EXEC") {
				at, err = whole, r.runTransaction(transaction)
				transaction = transaction[:0]
			}
		default:
			err = r.run(args, len(raw))
		}
		if err != nil {
			return 0, fmt.Errorf("offset %d: %w", at, err)
		}
		if len(transaction) == 0 {
			whole = start + in.Offset()
		}
	}
}

// next returns a command, or nothing if it has consumed an annotation.
func (r *replayer) next(in *resp.Reader) (args [][]byte, raw []byte, err error) {
	first, err := in.Peek(1)
	if err != nil {
		return nil, nil, err
	}
	if first[0] != '#' {
		return in.ReadCommand()
	}
	line, err := in.ReadLine()
	if err != nil {
		return nil, nil, err
	}
	r.position.annotation(string(line))
	return nil, nil, checkAnnotation(line)
}

func (r *replayer) runTransaction(commands []byte) error {
	for in := resp.NewReader(bytes.NewReader(commands)); in.Offset() < int64(len(commands)); {
		args, raw, err := in.ReadCommand()
		if err != nil {
			return err
		}
		if isCommand(args, "MULTI") || isCommand(args, "EXEC") {
			r.position.command(args, len(raw))
		} else if err := r.run(args, len(raw)); err != nil {
			return err
		}
	}
	return nil
}

func (r *replayer) run(args [][]byte, size int) error {
	r.position.command(args, size)
	// These keep a replication link alive or reach subscribers; none changes data.
	if len(args) == 0 || isCommand(args, "PING") || isCommand(args, "REPLCONF") ||
		isCommand(args, "PUBLISH") || isCommand(args, "SPUBLISH") {
		return nil
	}
	r.result.Commands++
	return r.target.Command(args)
}
