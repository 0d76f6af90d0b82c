package console

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"pollard/internal/atomicfile"
)

const maxPaste = 1 << 20

// PasteHelp explains the paste command.
const PasteHelp = "paste FILE saves the text that you paste next, as in: paste meter.csv"

// paste saves what the user pastes, such as a register list, as a file. It
// echoes nothing: a line cannot send an echo as fast as it receives.
func paste(ctx context.Context, job *Job, args []string) error {
	if len(args) != 1 || strings.HasPrefix(args[0], "-") {
		return errors.New(PasteHelp)
	}
	fmt.Fprintln(job, "Paste the text; it is not shown. Then press Ctrl-D, or Ctrl-C to give up.")
	var text []byte
	for {
		pressed, err := job.terminal.keys.next(ctx)
		switch {
		case err != nil:
			return errors.New("nothing was saved")
		case pressed == keyEOF:
			return save(job, args[0], text)
		case len(text) > maxPaste: // read on, lest the rest be taken for commands
		case pressed == keyEnter:
			text = append(text, '\n')
		case pressed == keyTab || pressed.printable():
			text = utf8.AppendRune(text, rune(pressed))
		}
	}
}

func save(job *Job, file string, text []byte) error {
	switch {
	case len(text) == 0:
		return errors.New("nothing was pasted, so nothing was saved")
	case len(text) > maxPaste:
		return errors.New("that is over 1 MB, so nothing was saved: paste only the rows that you need")
	case !bytes.HasSuffix(text, []byte("\n")):
		text = append(text, '\n')
	}
	if err := atomicfile.Write(file, text, 0o640); err != nil {
		return err
	}
	_, err := fmt.Fprintf(job, "Saved %d lines as %s.\n", bytes.Count(text, []byte("\n")), file)
	return err
}
