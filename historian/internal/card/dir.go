package card

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"pollard/board"
	"pollard/historian/internal/store"
)

// The historian's files in the data directory.
const (
	databaseFile = "history.db"
	damagedFile  = "history.damaged"  // a corrupt database, until it has been salvaged
	salvagedFile = "history.salvaged" // and from then until its room is needed
	ledgerFile   = "history.ledger"   // a copy, while there is no write-ahead log to hold one
	memoryFile   = "history.totals"   // what a run that could not move here remembered, until it is committed
	reserveFile  = "history.reserve"  // given up on a full card, where even deleting needs room
)

const reserveSize = 5 << 20

// Errors that callers tell apart.
var (
	ErrInUse   = errors.New("another gateway is using this data directory")
	ErrStalled = errors.New("the card does not answer")
	errReading = errors.New("a command is still reading the data directory")
)

// directory is a data directory.
type directory string

// File returns the file that holds the history of a data directory.
func File(dir string) string { return directory(dir).path(databaseFile) }

func (d directory) path(file string) string { return filepath.Join(string(d), file) }

func (d directory) size(file string) int64 {
	info, err := os.Stat(d.path(file))
	if err != nil {
		return 0
	}
	return info.Size()
}

// claim makes the directory if that is safe, and locks it until the file is closed.
func (d directory) claim() (*os.File, error) {
	if err := board.MakeDir(string(d)); err != nil {
		return nil, err
	}
	file, err := os.Open(string(d))
	if err != nil {
		return nil, err
	}
	for range 200 {
		if tryLock(file, unix.LOCK_EX) {
			return file, nil
		}
		if !tryLock(file, unix.LOCK_SH) {
			file.Close()
			return nil, ErrInUse
		}
		tryLock(file, unix.LOCK_UN)
		time.Sleep(5 * time.Millisecond) // a Reader lets go after each read
	}
	file.Close()
	return nil, errReading
}

// tryLock fails only if another holds the lock. A file system without locks is no reason to stop.
func tryLock(file *os.File, how int) bool {
	return !errors.Is(unix.Flock(int(file.Fd()), how|unix.LOCK_NB), unix.EWOULDBLOCK)
}

// unwritable says why the database cannot be written, if it cannot.
func (d directory) unwritable() error {
	file, err := os.OpenFile(d.path(databaseFile), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	return errors.Join(unix.Access(string(d), unix.W_OK), file.Close())
}

// numbered returns the name of one of several damaged or salvaged files.
func numbered(file string, n int) string {
	if n == 0 {
		return file
	}
	return file + "." + strconv.Itoa(n)
}

// numbers returns the numbers of the files of a kind, lowest first.
func (d directory) numbers(file string) (found []int, err error) {
	entries, err := os.ReadDir(string(d))
	for _, entry := range entries {
		n, _ := strconv.Atoi(strings.TrimPrefix(entry.Name(), file+".")) // 0 for the name alone
		if entry.Name() == numbered(file, n) {
			found = append(found, n)
		}
	}
	slices.Sort(found)
	return found, err
}

// archive renames a database and its log to be the newest file of a kind.
func (d directory) archive(from, kind string) error {
	taken, err := d.numbers(kind)
	if err != nil {
		return err
	}
	to := d.path(numbered(kind, slices.Max(append(taken, -1))+1))
	err = os.Rename(d.path(from+store.LogSuffix), to+store.LogSuffix)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return os.Rename(d.path(from), to)
}

// remove deletes all files of a kind, and reports whether it deleted any.
func (d directory) remove(kind string) (removed bool, err error) {
	numbers, err := d.numbers(kind)
	for _, n := range numbers {
		path := d.path(numbered(kind, n))
		err = errors.Join(err, os.RemoveAll(path+store.LogSuffix), os.Remove(path))
	}
	return len(numbers) > 0 && err == nil, err
}

// reserve makes the reserve file, where the file system can do so without writing.
func (d directory) reserve() {
	if d.size(reserveFile) == reserveSize {
		return
	}
	if file, err := os.OpenFile(d.path(reserveFile), os.O_WRONLY|os.O_CREATE, 0o640); err == nil {
		_ = unix.Fallocate(int(file.Fd()), 0, 0, reserveSize)
		file.Close()
	}
}

func withAdvice(err error, dir string) error {
	return fmt.Errorf("%s: %w: %s", dir, err, advice(err, dir))
}

// advice returns the next step for an error of the card.
func advice(err error, dir string) string {
	switch {
	case errors.Is(err, store.ErrNewer):
		return "install that version again, or move " + databaseFile + " away to start afresh"
	case errors.Is(err, ErrInUse):
		return "stop it, or give this one a data_dir of its own"
	case errors.Is(err, errReading):
		return "let the command finish, or end it"
	case errors.Is(err, board.ErrUnmounted):
		return "put the card in and mount it"
	case errors.Is(err, syscall.ENOSPC):
		return "delete other files from the file system of " + dir
	case errors.Is(err, syscall.EROFS):
		return "check the card (dmesg, fsck) and mount it for writing, or replace it"
	case errors.Is(err, fs.ErrPermission):
		return "give the gateway's user " + dir + " and the files in it"
	case errors.Is(err, syscall.ENOTDIR):
		return "set data_dir to a directory"
	default:
		return "check the card (dmesg), and replace it if this goes on"
	}
}
