package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"
)

// errDamaged marks what no retry can mend.
var errDamaged = errors.New("the database is damaged")

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errDamaged, fmt.Sprintf(format, args...))
}

const (
	pageSize = 4096 // whatever the kernel's: each commit rewrites several pages
	// residentBytes of the file may be read before its pages are given back.
	residentBytes = 256 << 10
)

// A file is a bbolt database whose panics and memory faults become errors.
type file struct {
	db      *bolt.DB
	handle  *os.File
	info    fs.FileInfo
	size    int64
	mapped  int64 // bytes in use, and so within bbolt's map, which the file may exceed
	touched int   // bytes read since the last release
	wedged  bool  // bbolt panicked with its locks held
}

func openFile(path string, readOnly bool, opts Options) (*file, error) {
	f := new(file)
	err := guard(func() (err error) {
		f.db, err = bolt.Open(path, 0o600, &bolt.Options{
			Timeout:    time.Millisecond, // the folder's lock is ours already
			ReadOnly:   readOnly,
			PageSize:   pageSize,
			MaxSize:    int(min(2*opts.MaxBytes+32<<20, 1<<31-1)),
			NoSync:     opts.NoSync,
			NoGrowSync: opts.NoSync,
			OpenFile: func(name string, flag int, perm fs.FileMode) (*os.File, error) {
				handle, err := os.OpenFile(name, flag, perm)
				f.handle = handle
				return handle, err
			},
		})
		if err == nil {
			f.db.AllocSize = 1 << 20
			f.info, err = f.handle.Stat()
		}
		return err
	})
	if err != nil {
		f.close()
		return nil, err
	}
	f.size = f.info.Size()
	return f, nil
}

func guard(do func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = damaged("%v", p)
		}
	}()
	return do()
}

func (f *file) close() {
	if f.db == nil || f.wedged || guard(f.db.Close) != nil {
		_ = f.handle.Close() // all that can be done
	}
}

// check notices a file that was deleted, replaced or cut short under us.
// Writes to the first two would succeed and be lost.
func (f *file) check() error {
	info, err := os.Stat(f.db.Path())
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return damaged("the file was deleted")
	case err != nil:
		return err
	case !os.SameFile(info, f.info):
		return damaged("the file was replaced")
	case info.Size() < f.size:
		return damaged("the file was cut to %d bytes", info.Size())
	}
	f.size = info.Size()
	return nil
}

func (f *file) transact(write bool, do func(*bolt.Tx) error) error {
	return guard(func() error {
		f.wedged = true
		tx, err := f.db.Begin(write)
		f.wedged = false
		if err != nil {
			return err
		}
		defer tx.Rollback() //nolint:errcheck // fails only after Commit
		f.mapped = tx.Size()
		if err := do(tx); err != nil || !write {
			return err
		}
		return tx.Commit()
	})
}

// update commits a transaction, and returns the size of the pages it wrote.
func (f *file) update(do func(*bolt.Tx) error) (written int64, err error) {
	if err := f.check(); err != nil {
		return 0, err
	}
	before := f.db.Stats().TxStats
	if err := f.transact(true, do); err != nil {
		return 0, err
	}
	after := f.db.Stats().TxStats
	if err := f.check(); err != nil {
		return 0, err
	}
	f.release()
	return after.GetPageAlloc() - before.GetPageAlloc() + pageSize, nil
}

// touch counts bytes read through the memory map. Left alone, they would stay
// resident, and a long backlog would count as the gateway's memory.
func (f *file) touch(n int) {
	if f.touched += n; f.touched > residentBytes {
		f.release()
	}
}

func (f *file) release() {
	f.touched = 0
	releasePages(f.db.Info().Data, f.mapped)
}

// freeBytes returns the size of the pages that hold nothing.
func (f *file) freeBytes() int64 { return int64(f.db.Stats().FreeAlloc) }

// put seals a value into its bucket.
func put(tx *bolt.Tx, bucket string, key []byte, value ...[]byte) error {
	b, err := tx.CreateBucketIfNotExists([]byte(bucket))
	if err != nil {
		return err
	}
	if bucket[0] == queuePrefix[0] {
		b.FillPercent = 1 // queues grow only at the end
	}
	return b.Put(key, seal(key, value...))
}
