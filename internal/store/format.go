package store

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
)

// Format is the version of the layout below. A file with a higher one is refused.
//
//	bucket     key                     value
//	"m"        "mformat"               the version, 8 bytes
//	"m"        "mepoch"                the epoch of new records, 8 bytes
//	"m"        "mnext/" queue          the queue's next seq, 8 bytes
//	"k"        "k" key                 the key's value
//	"q" queue  "q" queue, 8-byte seq   the record's epoch, 8 bytes, then its value
//
// Numbers are big-endian. bbolt has no checksum on data, so each value is
// preceded by the CRC-32C of its key and itself. Each key starts with its
// bucket's name, so that a page cut off from its tree can still be understood.
// Whatever else changes, the format entry must stay as it is.
const Format = 1

const (
	metaBucket  = "m"
	keysBucket  = "k"
	queuePrefix = "q"

	formatKey  = metaBucket + "format"
	epochKey   = metaBucket + "epoch"
	nextPrefix = metaBucket + "next/"

	// recordOverhead is about what the file spends on a record besides its value.
	recordOverhead = 48
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// An epoch is random, because the clock may say 1970 at every start.
type epoch [8]byte

func newEpoch() (e epoch) {
	_, _ = rand.Read(e[:]) // never fails
	return e
}

func (e epoch) String() string { return hex.EncodeToString(e[:]) }

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// seal joins parts into the stored form of key's value.
func seal(key []byte, parts ...[]byte) []byte {
	b := make([]byte, crc32.Size, crc32.Size+len(epoch{}))
	for _, p := range parts {
		b = append(b, p...)
	}
	binary.BigEndian.PutUint32(b, checksum(key, b[crc32.Size:]))
	return b
}

// unseal undoes seal, and reports whether key and value are intact.
func unseal(key, stored []byte) ([]byte, bool) {
	if len(key) == 0 || len(stored) < crc32.Size {
		return nil, false
	}
	value := stored[crc32.Size:]
	return value, binary.BigEndian.Uint32(stored) == checksum(key, value)
}

func number(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func recordKey(queue string, seq uint64) []byte {
	return binary.BigEndian.AppendUint64([]byte(queuePrefix+queue), seq)
}

// A record is one element of a queue.
type record struct {
	seq   uint64
	epoch epoch
	value []byte
}

func (r record) size() int64 { return int64(len(r.value)) + recordOverhead }

// parseRecord reads an unsealed entry of a queue's bucket.
func parseRecord(key, value []byte) (queue []byte, r record, ok bool) {
	end := len(key) - 8
	if end < len(queuePrefix) || key[0] != queuePrefix[0] || len(value) < len(r.epoch) {
		return nil, r, false
	}
	return key[len(queuePrefix):end], record{binary.BigEndian.Uint64(key[end:]), epoch(value), value[len(r.epoch):]}, true
}
