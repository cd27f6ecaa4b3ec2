package replication

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
)

// call sends a command and returns its one-line reply. An error reply is a resp.ReplyError.
func (s *session) call(args ...string) (string, error) {
	if _, err := s.Write(resp.AppendCommandStrings(nil, args...)); err != nil {
		return "", err
	}
	return s.readLine()
}

func (s *session) readLine() (string, error) { return resp.ReadReplyLine(s.in) }

func isRefusal(err error) bool {
	_, refused := errors.AsType[resp.ReplyError](err)
	return refused
}

// introduce signs in and says what this replica is and can do.
func (s *session) introduce() error {
	settings := s.node.settings.Load()
	if settings.Password != "" {
		auth := []string{"AUTH", settings.Password}
		if settings.User != "" {
			auth = []string{"AUTH", settings.User, settings.Password}
		}
		if _, err := s.call(auth...); err != nil {
			return fmt.Errorf("sign in with masterauth: %w", err)
		}
	}
	options := [][]string{
		{"REPLCONF", "listening-port", strconv.Itoa(settings.AnnouncePort)},
		{"REPLCONF", "capa", "eof", "capa", "psync2", "capa", capaMarkers},
		{"REPLCONF", "version", rdb.ValkeyRelease},
	}
	if settings.AnnounceIP != "" {
		options = append(options, []string{"REPLCONF", "ip-address", settings.AnnounceIP})
	}
	for _, option := range options {
		// A primary may lack an option. One that wants a password says so again at PSYNC.
		if _, err := s.call(option...); err != nil && !isRefusal(err) {
			return err
		}
	}
	identity := []string{"REPLCONF", "sluice-version", protocolVersion}
	id, token := s.source.NodeID, s.source.Token
	if id != "" {
		identity = append(identity, "sluice-node", id, "sluice-token", token, "sluice-proof", prove(settings.Secret, id, token))
	}
	_, err := s.call(identity...)
	if err == nil || isRefusal(err) {
		s.sluice.Store(err == nil)
	}
	if isRefusal(err) && id == "" {
		return nil
	}
	return err
}

// synchronize brings the data to a point of the primary's stream.
func (s *session) synchronize() error {
	n := s.node
	from := n.log.state()
	s.origin = from.origin
	request := []string{"PSYNC", "?", "-1"}
	resumable := from.enabled && !s.cannotResume && (!from.strayed || n.settings.Load().Writable)
	if resumable {
		request = []string{"PSYNC", from.id, strconv.FormatInt(from.logged.Offset+1, 10)}
	}
	if s.takeover != nil {
		request = append(request, "FAILOVER")
	}
	reply, err := s.call(request...)
	if err != nil {
		return fmt.Errorf("PSYNC: %w", err)
	}
	switch words := strings.Split(reply, " "); {
	case words[0] == "+CONTINUE" && resumable && (len(words) == 1 || isID(words[1])):
		s.answerTakeover(nil)
		if len(words) > 1 && words[1] != from.id {
			n.log.rename(s.origin, words[1])
			n.dropLinks(errNewHistory, anyLink)
		}
		n.logger.Info("resumed from the primary", "primary", s.source.Addr, "offset", from.logged.Offset)
		return nil
	case words[0] == "+FULLRESYNC" && len(words) == 3 && isID(words[1]):
		if offset, err := strconv.ParseUint(words[2], 10, 62); err == nil {
			s.answerTakeover(nil)
			return s.load(Position{ID: words[1], Offset: int64(offset)})
		}
	}
	return fmt.Errorf("PSYNC: unexpected reply %.100q", reply)
}
