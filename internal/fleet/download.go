package fleet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"pollard/board"
	"pollard/internal/files"
	"pollard/internal/fleet/manifest"
	"pollard/internal/text"
)

var errAltered = errors.New("is not what was signed")

// errNoResume is a download that broke again on a server that cannot resume one.
var errNoResume = errors.New("its download broke again, and the server cannot resume one")

// fetch returns the path of an offer's file, whole, verified and on the card. It goes on
// from where an earlier call was cut off, and reads no more than the signed size. It
// leaves reserve bytes free, or the history would make room by dropping samples.
func (a *Agent) fetch(ctx context.Context, offer manifest.Offer, name string, reserve int64) (string, error) {
	path := a.folder.path(offer.SHA256, name)
	if err := board.MakeDir(filepath.Dir(path)); err != nil {
		return "", err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o750)
	if err != nil {
		return "", err
	}
	have, err := file.Seek(0, io.SeekEnd)
	if free, _, unknown := board.DiskSpace(string(a.folder)); err == nil && unknown == nil && have < offer.Size && free-reserve < offer.Size-have {
		err = fmt.Errorf("the card lacks room for its %s beside min_free: free some space", text.Size(offer.Size))
	}
	if err == nil && have < offer.Size {
		err = a.resume(ctx, offer, file, have)
	}
	// What did arrive is synced too: after a power cut, a hole in it would spoil the whole.
	if failure := errors.Join(file.Sync(), file.Close(), files.SyncDir(filepath.Dir(path))); err == nil {
		err = failure
	}
	if err != nil {
		return "", err
	}
	if digest, err := digestOf(path); err != nil || digest != offer.SHA256 {
		_ = os.Remove(path) // if it stays, it is refused again
		return "", fmt.Errorf("its file %w", errAltered)
	}
	return path, nil
}

// resume appends the rest of an offer's file.
func (a *Agent) resume(ctx context.Context, offer manifest.Offer, file *os.File, have int64) error {
	header := http.Header{}
	if have > 0 {
		header.Set("Range", fmt.Sprintf("bytes=%d-", have))
	}
	defer a.update(func() { a.shown.Download = 0 })
	return a.view.client.get(ctx, offer.File(), header, func(response *http.Response) error {
		anew := have > 0 && !strings.HasPrefix(response.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", have))
		if anew {
			if have = 0; file.Truncate(0) != nil {
				return errors.New("its file cannot be written")
			}
		}
		for have < offer.Size {
			const step = 256 << 10
			n, err := io.CopyN(file, response.Body, min(step, offer.Size-have))
			switch have += n; {
			case errors.Is(err, io.EOF) && response.ContentLength < 0: // only a closed connection ends such an answer
				return unreachable("the connection closed during a download")
			case errors.Is(err, io.EOF):
				return nil // the digest tells that it is short
			case isUnreachable(err) && anew && ctx.Err() == nil:
				return errNoResume
			case err != nil:
				return err
			}
			// Left to pile up, it would hold up the history's commits for many seconds on a slow card.
			if err := file.Sync(); err != nil {
				return err
			}
			a.update(func() { a.shown.Download = float64(have) / float64(offer.Size) })
		}
		return nil
	})
}
