package replication

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// protocolVersion covers what Sluice adds to Redis's protocol: the sluice-*
// options of REPLCONF, HELD in acknowledgements, and its own commands in the stream.
const protocolVersion = "1"

// capaMarkers is the capability of a replica that takes new ids from markers in the stream.
const capaMarkers = "sluice-markers"

// maxNameBytes bounds the addresses, ids and tokens that a peer announces.
const maxNameBytes = 255

// Peer is what a connection says about itself before it asks to sync. The zero
// value has said nothing.
type Peer struct {
	ip            string
	port          int
	endMarks      bool // takes a snapshot of unknown length
	renames       bool // takes a new id with a partial resync
	readsMarkers  bool // takes a new id from the stream
	snapshotOnly  bool
	functionsOnly bool

	sluice               bool
	nodeID, token, proof string
}

// Set records one option of REPLCONF. The error's text is the reply.
func (p *Peer) Set(option, value string) error {
	switch strings.ToLower(option) {
	case "listening-port":
		port, err := strconv.ParseUint(value, 10, 16)
		if err != nil {
			return errNotInteger
		}
		p.port = int(port)
	case "ip-address":
		if len(value) > maxNameBytes {
			return fmt.Errorf("ERR REPLCONF ip-address provided by replica instance is too long: %d bytes", len(value))
		}
		return setName(&p.ip, option, value)
	case "capa":
		p.endMarks = p.endMarks || strings.EqualFold(value, "eof")
		p.renames = p.renames || strings.EqualFold(value, "psync2")
		p.readsMarkers = p.readsMarkers || value == capaMarkers
	case "rdb-only":
		if value != "0" && value != "1" {
			return errors.New("ERR value is out of range, value must between 0 and 1")
		}
		p.snapshotOnly = value == "1"
	case "rdb-filter-only":
		for filter := range strings.FieldsSeq(value) {
			if !strings.EqualFold(filter, "functions") {
				return fmt.Errorf("ERR Unsupported rdb-filter-only option: %.100s", filter)
			}
		}
		p.functionsOnly = true
	case "version":
		// Valkey's replicas say which formats they read. Every snapshot is in the oldest that will do.
	case "sluice-version":
		if value != protocolVersion {
			return fmt.Errorf("ERR this node speaks version %s of Sluice's replication protocol, not %.20q", protocolVersion, value)
		}
		p.sluice = true
	case "sluice-node":
		return setName(&p.nodeID, option, value)
	case "sluice-proof":
		return setName(&p.proof, option, value)
	case "sluice-token":
		if len(value) > maxNameBytes {
			return errors.New("ERR REPLCONF sluice-token is too long")
		}
		p.token = value
	default:
		return fmt.Errorf("ERR Unrecognized REPLCONF option: %.100s", option)
	}
	return nil
}

var errNotInteger = errors.New("ERR value is not an integer or out of range")

// setName refuses text that could break out of its field in INFO.
func setName(field *string, option, value string) error {
	if len(value) > maxNameBytes || strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' || r == ',' || r == '=' }) {
		return fmt.Errorf("ERR REPLCONF %s is too long or has characters that a name cannot have", option)
	}
	*field = value
	return nil
}

// prove shows knowledge of the cluster's secret without sending it.
func prove(secret, nodeID, token string) string {
	mac := hmac.New(sha256.New, []byte(secret))
	fmt.Fprintf(mac, "replica %q %q", nodeID, token)
	return hex.EncodeToString(mac.Sum(nil))
}
