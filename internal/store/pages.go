package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"os"
)

// bbolt trusts its file: a wrong pointer or count makes it fault, recurse for
// ever or exhaust memory, and only the first can be recovered from. So this
// file reads bbolt's pages with every number checked. It vets a database before
// bbolt sees it, and gets what it can out of a damaged one.

// The layout of a bbolt file, version 2, in the machine's byte order.
const (
	boltMagic   = 0xED0CDAED
	boltVersion = 2

	headerSize  = 16 // id 8, flags 2, count 2, overflow 4
	elementSize = 16
	bucketSize  = 16 // root page 8, sequence 8; an inline page follows if root is 0

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketEntry  = 0x01

	maxDepth     = 32
	maxPageBytes = 64 << 20
)

var native = binary.NativeEndian

type pageReader struct {
	file    *os.File
	claimed []bool // by page: free, or reached already
	buffers [maxDepth][]byte
	visit   func(key, value []byte)
	damage  error // the first found
}

// readPages visits every intact entry of a database, unsealed and valid only
// during the visit, and returns the first damage that it met.
func readPages(f *os.File, visit func(key, value []byte)) error {
	info, err := f.Stat()
	if err != nil {
		return damaged("%v", err)
	}
	r := pageReader{file: f, visit: visit, claimed: make([]bool, info.Size()/pageSize)}
	m, err := r.newestMeta()
	if err != nil {
		return err
	}
	freeKnown := false
	if m != nil {
		if m.pages > uint64(len(r.claimed)) {
			r.fail("it is cut short at %d of %d bytes", info.Size(), m.pages*pageSize)
		} else {
			r.claimed = r.claimed[:m.pages]
		}
		freeKnown = r.claimFree(m.freelist)
		r.walk(r.claim(m.root, 0), nil, nil, 0)
	}
	if r.damage != nil {
		r.gleanOrphans(freeKnown)
	}
	return r.damage
}

func (r *pageReader) fail(format string, args ...any) {
	if r.damage == nil {
		r.damage = damaged(format, args...)
	}
}

type meta struct{ root, freelist, pages, txid uint64 }

// newestMeta returns nil if both meta pages are lost. Losing one is damage
// too: bbolt would quietly go back by a transaction.
func (r *pageReader) newestMeta() (newest *meta, err error) {
	for id := range int64(2) {
		var page [headerSize + 64]byte
		_, err := r.file.ReadAt(page[:], id*pageSize)
		b, sum := page[headerSize:], fnv.New64a()
		sum.Write(b[:56])
		switch {
		case err != nil || native.Uint32(b) != boltMagic || native.Uint64(b[56:]) != sum.Sum64():
			r.fail("header %d is unreadable", id)
		case native.Uint32(b[4:]) != boltVersion || native.Uint32(b[8:]) != pageSize:
			return nil, fmt.Errorf("its pages have an unknown layout: %w", ErrNewer)
		case newest == nil || native.Uint64(b[48:]) > newest.txid:
			newest = &meta{native.Uint64(b[16:]), native.Uint64(b[32:]), native.Uint64(b[40:]), native.Uint64(b[48:])}
		}
	}
	return newest, nil
}

// read returns a page with its overflow, in the buffer for that depth, or nil.
func (r *pageReader) read(id uint64, depth int) []byte {
	if id < 2 || id >= uint64(len(r.claimed)) || r.claimed[id] || depth >= maxDepth {
		return nil
	}
	for size := uint64(pageSize); ; {
		if uint64(cap(r.buffers[depth])) < size {
			r.buffers[depth] = make([]byte, size)
		}
		page := r.buffers[depth][:size]
		if _, err := r.file.ReadAt(page, int64(id)*pageSize); err != nil || native.Uint64(page) != id {
			return nil
		}
		pages := uint64(native.Uint32(page[12:])) + 1
		if pages*pageSize == size {
			return page
		}
		if size = pages * pageSize; size > maxPageBytes || id+pages > uint64(len(r.claimed)) {
			return nil
		}
	}
}

// claim is read for a page that must be there, and may be reached only once.
func (r *pageReader) claim(id uint64, depth int) []byte {
	page := r.read(id, depth)
	if page == nil {
		r.fail("page %d is unreadable", id)
	}
	for i := range uint64(len(page) / pageSize) {
		r.mark(id + i)
	}
	return page
}

func (r *pageReader) mark(id uint64) {
	if id < 2 || id >= uint64(len(r.claimed)) || r.claimed[id] {
		r.fail("page %d is out of range or used twice", id)
		return
	}
	r.claimed[id] = true
}

// claimFree marks the free pages, and reports whether their list was readable.
func (r *pageReader) claimFree(id uint64) bool {
	page := r.claim(id, 0)
	if page == nil {
		return false
	}
	ids, count := page[headerSize:], uint64(native.Uint16(page[10:]))
	if count == 0xFFFF {
		ids, count = ids[8:], native.Uint64(ids)
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		r.fail("the list of free pages is unreadable")
		return false
	}
	for i := range count {
		r.mark(native.Uint64(ids[8*i:]))
	}
	return true
}

type element struct {
	key, value []byte
	child      uint64 // of a branch
	bucket     bool
}

// elementAt returns a page's i'th element, if that lies within the page.
func elementAt(page []byte, i int) (e element, ok bool) {
	if len(page) < headerSize+(i+1)*elementSize {
		return e, false
	}
	b := page[headerSize+i*elementSize:]
	word := func(n int) uint64 { return uint64(native.Uint32(b[4*n:])) }
	start, keySize, valueSize := word(1), word(2), word(3)
	if native.Uint16(page[8:]) == branchPage {
		start, keySize, valueSize, e.child = word(0), word(1), 0, native.Uint64(b[8:])
	} else {
		e.bucket = word(0)&bucketEntry != 0
	}
	// The first key follows the last element, which vouches for the count.
	if start+keySize+valueSize > uint64(len(b)) || i == 0 && start != uint64(native.Uint16(page[10:]))*elementSize {
		return e, false
	}
	e.key, e.value = b[start:][:keySize], b[start+keySize:][:valueSize]
	return e, true
}

// walk visits the tree under page. Its keys start with bucket, which is nil
// for the tree of buckets, and the parent says that first is the first of them.
func (r *pageReader) walk(page, bucket, first []byte, depth int) {
	if len(page) < headerSize {
		r.fail("a page is missing")
		return
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && kind != branchPage || count == 0 && len(page) > headerSize {
		r.fail("a page has a wrong header") // an empty bucket is always inline
		return
	}
	for i := range count {
		e, ok := elementAt(page, i)
		if !ok || i == 0 && first != nil && !bytes.Equal(e.key, first) || !bytes.HasPrefix(e.key, bucket) {
			r.fail("a page has a wrong entry")
		}
		switch {
		case !ok:
		case kind == branchPage:
			r.walk(r.claim(e.child, depth+1), bucket, e.key, depth+1)
		case e.bucket != (bucket == nil) || e.bucket && len(e.value) < bucketSize:
			r.fail("a bucket is out of place")
		case !e.bucket:
			if value, intact := unseal(e.key, e.value); intact {
				r.visit(e.key, value)
			} else {
				r.fail("an entry fails its checksum")
			}
		case native.Uint64(e.value) == 0:
			r.walk(e.value[bucketSize:], e.key, nil, depth)
		default:
			r.walk(r.claim(native.Uint64(e.value), depth+1), e.key, nil, depth+1)
		}
	}
}

// gleanOrphans visits the leaves that damage has cut off from the tree.
// Without the list of free pages some of them are stale. Then only records are
// taken: an old record is a repeat, but an old key would be a wrong value.
func (r *pageReader) gleanOrphans(freeKnown bool) {
	visit := r.visit
	r.visit = func(key, value []byte) {
		if freeKnown || key[0] == queuePrefix[0] || string(key) == formatKey {
			visit(key, value)
		}
	}
	for id := range uint64(len(r.claimed)) {
		page := r.read(id, 0)
		if page == nil || native.Uint16(page[8:]) != leafPage {
			continue
		}
		r.claimed[id] = true
		bucket := []byte{}
		if e, _ := elementAt(page, 0); e.bucket {
			bucket = nil
		}
		r.walk(page, bucket, nil, 0)
	}
}
