package globalcmd

import (
	"bytes"
	"compress/flate"
	"crypto/aes"
	"crypto/cipher"
	"crypto/pbkdf2"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"
)

// An entry's value is the text of an option, the definition of a user, the sealed text of a
// secret option, or the packed source of a library. These forms are part of level 2.

// maxSourceBytes bounds the work that one library makes for every primary.
const maxSourceBytes = 1 << 20

func pack(source string) ([]byte, error) {
	if len(source) > maxSourceBytes {
		return nil, fmt.Errorf("a global library may have %d bytes, and this has %d; load it on each shard instead", maxSourceBytes, len(source))
	}
	var packed bytes.Buffer
	w, err := flate.NewWriter(&packed, flate.DefaultCompression)
	if err != nil {
		return nil, err
	}
	_, err = io.WriteString(w, source)
	err = errors.Join(err, w.Close())
	return packed.Bytes(), err
}

func unpack(packed []byte) (string, error) {
	source, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(packed)), maxSourceBytes))
	return string(source), err
}

// keyRounds slows the guessing of a weak cluster-secret, as on the bus.
const keyRounds = 100_000

// secrets encrypts options with a key from cluster-secret, which is not among the cluster's files.
type secrets struct{ cipher func() (cipher.AEAD, error) }

func newSecrets(clusterSecret string) secrets {
	return secrets{sync.OnceValues(func() (cipher.AEAD, error) {
		if clusterSecret == "" {
			return nil, errors.New("a secret option can be global only with cluster-secret, which encrypts it; set it on each node instead")
		}
		key, err := pbkdf2.Key(sha256.New, clusterSecret, []byte("sluice global options"), keyRounds, 32)
		if err != nil {
			return nil, err
		}
		block, err := aes.NewCipher(key)
		if err != nil {
			return nil, err
		}
		return cipher.NewGCMWithRandomNonce(block)
	})}
}

func (s secrets) seal(name, value string) ([]byte, error) {
	aead, err := s.cipher()
	if err != nil {
		return nil, err
	}
	return aead.Seal(nil, nil, []byte(value), []byte(name)), nil
}

func (s secrets) open(name string, sealed []byte) (string, error) {
	aead, err := s.cipher()
	if err != nil {
		return "", err
	}
	value, err := aead.Open(nil, nil, sealed, []byte(name))
	if err != nil {
		return "", errors.New("it was encrypted under another cluster-secret")
	}
	return string(value), nil
}
