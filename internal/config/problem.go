package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"pollard/internal/config/document"
	"pollard/internal/text"
)

// Problem is something wrong, or likely wrong, in a file. It holds no secret.
type Problem struct {
	File    string `json:"file"`
	Line    int    `json:"line"` // 0 for the file as a whole
	Message string `json:"message"`
}

// AsWarning is String with the word that tells it from an error.
func (p Problem) AsWarning() string {
	p.Message = "warning: " + p.Message
	return p.String()
}

func (p Problem) String() string {
	if p.Line == 0 {
		return text.Printable(p.File + ": " + p.Message)
	}
	return text.Printable(fmt.Sprintf("%s:%d: %s", p.File, p.Line, p.Message))
}

// Errors is all that keeps a configuration from loading, by file and line.
type Errors []Problem

// Error lists the problems, one to a line.
func (e Errors) Error() string {
	lines := make([]string, len(e))
	for i, problem := range e {
		lines[i] = problem.String()
	}
	if len(e) >= document.MaxProblems {
		lines = append(lines, "there may be more: mend these first")
	}
	return strings.Join(lines, "\n")
}

// Invalid says that a file is at fault, not the program or the machine.
func (Errors) Invalid() bool { return true }

func (e Errors) sorted(files []File) Errors {
	rank := map[string]int{}
	for i, file := range files {
		rank[file.Path] = i
	}
	slices.SortStableFunc(e, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(rank[a.File], rank[b.File]), cmp.Compare(a.Line, b.Line))
	})
	return e
}

// problems collects errors and warnings, each once, however many devices share
// the template that is at fault.
type problems struct {
	errors, warnings Errors
	seen             map[Problem]bool
}

func (p *problems) add(list *Errors, problem Problem) {
	if len(*list) >= document.MaxProblems || p.seen[problem] {
		return
	}
	if p.seen == nil {
		p.seen = map[Problem]bool{}
	}
	p.seen[problem] = true
	*list = append(*list, problem)
}

// full reports whether it is no use to look for more errors.
func (p *problems) full() bool { return len(p.errors) >= document.MaxProblems }

// fail records an error at a node, unless one has been reported for its value.
func (p *problems) fail(at *document.Node, format string, args ...any) {
	if at.Kind != document.Broken {
		p.add(&p.errors, Problem{*at.File, int(at.Line), fmt.Sprintf(format, args...)})
	}
}

func (p *problems) warn(at *document.Node, format string, args ...any) {
	p.add(&p.warnings, Problem{*at.File, int(at.Line), fmt.Sprintf(format, args...)})
}

// where names the place of a node for a message about another.
func where(node, from *document.Node) string {
	if *node.File == *from.File {
		return fmt.Sprintf("line %d", node.Line)
	}
	return fmt.Sprintf("%s:%d", *node.File, node.Line)
}
