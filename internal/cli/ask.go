package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
)

// askOn returns an app's ask function for a stream of typed lines.
func askOn(in io.Reader, out io.Writer) func(context.Context, string) (string, error) {
	lines := bufio.NewScanner(in)
	return func(ctx context.Context, prompt string) (string, error) {
		fmt.Fprint(out, prompt)
		typed := make(chan bool, 1)
		go func() { typed <- lines.Scan() }()
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case ok := <-typed:
			if !ok {
				fmt.Fprintln(out)
				return "", io.EOF
			}
			return strings.TrimSpace(lines.Text()), nil
		}
	}
}

// confirm asks a question and fails unless the answer is yes.
func (a *app) confirm(ctx context.Context, question string) error {
	answer, err := a.ask(ctx, question+" [y/N] ")
	switch {
	case errors.Is(err, io.EOF):
		return errors.New("nobody confirmed, so nothing was done: add --yes to go ahead unasked")
	case err != nil:
		return err
	case !strings.EqualFold(answer, "y") && !strings.EqualFold(answer, "yes"):
		return errors.New("not confirmed, so nothing was done")
	}
	return nil
}
