package importer

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
)

// streamDraft rebuilds a stream with commands, which cannot carry a consumer's idle time.
//
// An entry can be pending after it was deleted, and XCLAIM takes only entries that exist. So
// each such entry gets a stand-in, which is deleted once it is claimed. Entries must be added
// in order, and the pending ones are listed after them, so the commands wait in a file.
type streamDraft struct {
	*draft
	waiting *bufio.Writer
	info    rdb.StreamInfo
	// pending has the ids of all groups. standIns are those with no entry, of which the first
	// trimmed come before the stream's first entry.
	pending, standIns []rdb.StreamID
	trimmed           int
}

func (d *draft) buildStream(value *rdb.Value) error {
	file, err := disk.Nameless("")
	if err != nil {
		return err
	}
	defer file.Close()
	s := &streamDraft{draft: d, waiting: bufio.NewWriter(file)}
	if err := errors.Join(value.ReadStream(s.visitor()), s.waiting.Flush()); err != nil {
		return err
	}
	slices.SortFunc(s.pending, rdb.StreamID.Compare)
	s.pending = slices.Compact(s.pending)
	return value.Fail(s.send(file))
}

func idText(id rdb.StreamID) string { return fmt.Sprintf("%d-%d", id.Millis, id.Seq) }

// parseID takes only what idText has made.
func parseID(text string) (id rdb.StreamID) {
	millis, seq, _ := strings.Cut(text, "-")
	id.Millis, _ = strconv.ParseUint(millis, 10, 64)
	id.Seq, _ = strconv.ParseUint(seq, 10, 64)
	return id
}

// noEntry is the id that no entry can have.
var noEntry rdb.StreamID

func (s *streamDraft) postpone(args ...string) error {
	_, err := s.waiting.Write(resp.AppendCommandStrings(s.waiting.AvailableBuffer(), args...))
	return err
}

func (s *streamDraft) visitor() rdb.StreamVisitor {
	var group, consumer string
	deliveries := map[rdb.StreamID]rdb.StreamPending{}
	return rdb.StreamVisitor{
		Entry: func(id rdb.StreamID, fieldsAndValues [][]byte) error {
			args := []string{"xadd", s.name, idText(id)}
			for _, word := range fieldsAndValues {
				args = append(args, string(word))
			}
			return s.postpone(args...)
		},
		Info: func(info rdb.StreamInfo) error {
			s.info = info
			return s.postpone("xsetid", s.name, idText(info.LastID), "entriesadded", fmt.Sprint(info.EntriesAdded), "maxdeletedid", idText(info.MaxDeletedID))
		},
		Group: func(g rdb.StreamGroup) error {
			group = string(g.Name)
			clear(deliveries)
			return s.postpone("xgroup", "create", s.name, group, idText(g.LastID), "entriesread", fmt.Sprint(g.EntriesRead))
		},
		Pending: func(p rdb.StreamPending) error {
			deliveries[p.ID], s.pending = p, append(s.pending, p.ID)
			return nil
		},
		Consumer: func(c rdb.StreamConsumer) error {
			consumer = string(c.Name)
			return s.postpone("xgroup", "createconsumer", s.name, group, consumer)
		},
		Owns: func(id rdb.StreamID) error {
			return s.postpone("xclaim", s.name, group, consumer, "0", idText(id),
				"time", fmt.Sprint(deliveries[id].DeliveredAt), "retrycount", fmt.Sprint(deliveries[id].Deliveries), "force", "justid")
		},
	}
}

func (s *streamDraft) send(file *os.File) error {
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	for in := resp.NewReader(file); ; {
		words, raw, err := in.ReadCommand()
		if errors.Is(err, io.EOF) {
			return s.removeStandIns()
		} else if err != nil {
			return err
		}
		args := make([]any, len(words))
		for i, word := range words {
			args[i] = string(word)
		}
		switch args[0] {
		case "xadd":
			err = s.addStandIns(parseID(string(words[2])))
			s.length++
		case "xsetid":
			err = s.endEntries()
			// Redis before 7.0 has not counted deleted entries, and the count must cover the stand-ins.
			args[4] = max(s.info.EntriesAdded, uint64(s.length)+uint64(len(s.standIns)))
		}
		if err := errors.Join(err, s.queue(len(raw), args...)); err != nil {
			return err
		}
	}
}

// addStandIns covers the pending ids that come before an entry's, or all that are left if that is noEntry.
func (s *streamDraft) addStandIns(entry rdb.StreamID) error {
	for ; len(s.pending) > 0 && (entry == noEntry || s.pending[0].Compare(entry) <= 0); s.pending = s.pending[1:] {
		id := s.pending[0]
		if id == entry {
			continue
		}
		if s.standIns = append(s.standIns, id); s.length == 0 {
			s.trimmed++
		}
		if err := s.queue(0, "xadd", s.name, idText(id), "", ""); err != nil {
			return err
		}
	}
	return nil
}

func (s *streamDraft) endEntries() error {
	if err := s.addStandIns(noEntry); err != nil || s.length > 0 || len(s.standIns) > 0 {
		return err
	}
	return s.queue(0, "xadd", s.name, "maxlen", 0, "0-1", "", "") // XSETID needs a stream, and this leaves an empty one
}

// removeStandIns trims where it can, since XDEL would raise the stream's highest deleted id.
func (s *streamDraft) removeStandIns() error {
	if len(s.standIns) == 0 {
		return nil
	}
	for _, id := range s.standIns[s.trimmed:] {
		if err := s.queue(0, "xdel", s.name, idText(id)); err != nil {
			return err
		}
	}
	return errors.Join(s.queue(0, "xtrim", s.name, "maxlen", s.length),
		s.queue(0, "xsetid", s.name, idText(s.info.LastID), "entriesadded", s.info.EntriesAdded, "maxdeletedid", idText(s.info.MaxDeletedID)))
}
