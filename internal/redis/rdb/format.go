// Package rdb reads and writes Redis's snapshot format and the payloads of
// DUMP and RESTORE. It knows nothing of how Sluice stores data.
//
// Both directions stream: a collection passes one element at a time and a long
// string in pieces, so memory use does not depend on the size of a value. The
// reader takes versions 1 to 15 and Valkey's 80 and 81. It trusts no declared
// length: buffers grow only as bytes arrive. A value of a type that Sluice lacks
// is refused by name.
package rdb

import "fmt"

// Versions of the format.
const (
	// VersionRedis70 holds everything but hash field expiry and the time at
	// which a stream consumer was last active.
	VersionRedis70 = 10
	// VersionRedis72 adds the time at which a stream consumer was last active.
	VersionRedis72 = 11
	// VersionRedis74 adds hash field expiry.
	VersionRedis74 = 12

	versionRedis86  = 13
	versionRedis88  = 14
	versionRedis810 = 15
	versionValkey90 = 80
	versionValkey92 = 81

	firstWithChecksum = 5
)

// ValkeyRelease is what a replica that reads with this package tells its primary, with REPLCONF
// version. Without it Valkey falls back on a format that cannot hold hash field expiry.
const ValkeyRelease = "9.0.0"

// NoExpiry is the expiry time of a key or hash field that has none.
const NoExpiry = 0

// Type is the data type of a value, whatever its encoding.
type Type uint8

// The data types.
const (
	String Type = iota + 1
	List
	Set
	SortedSet
	Hash
	Stream
)

// String returns the name that the TYPE command uses.
func (t Type) String() string {
	switch t {
	case String:
		return "string"
	case List:
		return "list"
	case Set:
		return "set"
	case SortedSet:
		return "zset"
	case Hash:
		return "hash"
	case Stream:
		return "stream"
	}
	return fmt.Sprintf("type %d", uint8(t))
}

// encoding is the byte that precedes a key and says how its value is laid out.
type encoding uint8

const (
	encString              encoding = 0
	encList                encoding = 1
	encSet                 encoding = 2
	encZSetText            encoding = 3
	encHash                encoding = 4
	encZSet                encoding = 5
	encModuleOld           encoding = 6
	encModule              encoding = 7
	encHashZipmap          encoding = 9
	encListZiplist         encoding = 10
	encSetIntset           encoding = 11
	encZSetZiplist         encoding = 12
	encHashZiplist         encoding = 13
	encListZiplists        encoding = 14
	encStream1             encoding = 15
	encHashListpack        encoding = 16
	encZSetListpack        encoding = 17
	encListListpacks       encoding = 18
	encStream2             encoding = 19
	encSetListpack         encoding = 20
	encStream3             encoding = 21
	encHashExpiryOld       encoding = 22
	encHashListpackExpOld  encoding = 23
	encHashExpiry          encoding = 24
	encHashListpackExp     encoding = 25
	encStream4             encoding = 26
	encStream5             encoding = 27
	encArray               encoding = 28
	encTemplateListpack    encoding = 29
	encTemplateListpackRef encoding = 30
	encTemplateArray       encoding = 31
	encTemplateArrayRef    encoding = 32
	encRateLimiter         encoding = 33

	// Valkey gives 22 another meaning. This stands for it, and is never in a file.
	encHashExpiryValkey encoding = 128
)

var typeOfEncoding = [256]Type{
	encString: String,

	encList: List, encListZiplist: List, encListZiplists: List, encListListpacks: List,

	encSet: Set, encSetIntset: Set, encSetListpack: Set,

	encZSetText: SortedSet, encZSet: SortedSet, encZSetZiplist: SortedSet, encZSetListpack: SortedSet,

	encHash: Hash, encHashZipmap: Hash, encHashZiplist: Hash, encHashListpack: Hash,
	encHashExpiryOld: Hash, encHashListpackExpOld: Hash, encHashExpiry: Hash,
	encHashListpackExp: Hash, encHashExpiryValkey: Hash,
	encTemplateListpack: Hash, encTemplateListpackRef: Hash, encTemplateArray: Hash, encTemplateArrayRef: Hash,

	encStream1: Stream, encStream2: Stream, encStream3: Stream, encStream4: Stream, encStream5: Stream,
}

// valkeyPathHash is the type byte of a data type that only Valkey has.
const valkeyPathHash = 23

// encodingIn interprets a type byte found in data of the given version.
func encodingIn(version int, b byte) (enc encoding, known bool) {
	enc = encoding(b)
	if isValkey(version) && enc > encStream3 {
		return encHashExpiryValkey, enc == encHashExpiryOld
	}
	return enc, enc != encHashExpiryValkey && typeOfEncoding[enc] != 0
}

// oldestVersion returns the first version, of those that are written or later, that has an encoding.
func (e encoding) oldestVersion() int {
	switch {
	case e == encHashExpiryValkey:
		return versionValkey90
	case e >= encTemplateListpack:
		return versionRedis810
	case e == encStream5:
		return versionRedis88
	case e == encStream4:
		return versionRedis86
	case e >= encHashExpiryOld:
		return VersionRedis74
	case e >= encSetListpack:
		return VersionRedis72
	}
	return VersionRedis70
}

func isValkey(version int) bool { return version >= versionValkey90 }

func knownVersion(version int) bool {
	return version >= 1 && version <= versionRedis810 || isValkey(version) && version <= versionValkey92
}

// Bytes that introduce something other than a key.
const (
	opValkeyUpdate     = 242
	opValkeySlotImport = 243
	opHashTemplate     = 242
	opKeyMetadata      = 243
	opSlotInfo         = 244
	opFunction         = 245
	opFunctionOld      = 246
	opModuleAux        = 247
	opIdle             = 248
	opFrequency        = 249
	opAux              = 250
	opResizeDB         = 251
	opExpireMillis     = 252
	opExpireSeconds    = 253
	opSelectDB         = 254
	opEOF              = 255
)

// First bytes of a length, or of a string that is not stored plainly.
const (
	length14    = 0x40
	length32    = 0x80
	length64    = 0x81
	stringInt8  = 0xC0
	stringInt16 = 0xC1
	stringInt32 = 0xC2
	stringLZF   = 0xC3
)

// Kinds of node in encListListpacks.
const (
	listNodePlain  = 1
	listNodePacked = 2
)
