package document

import "strings"

// Rewrite returns a document line for line, with its keys as showKeys returns
// them, one for one, and its values as showValue spells them. Both are given whole
// paths. It leaves out the comments, and all that cannot be read.
func Rewrite(file, text string, showKeys func(Path) Path, showValue func(Path, *Node) string) string {
	var (
		out   strings.Builder
		table Path
		line  = 1
	)
	for st := range statements(text) {
		out.WriteString(strings.Repeat("\n", st.line-line))
		if line = st.line; st.header && st.keys == nil {
			table = Path{""} // an unknown table, so that its keys are not taken for those at the top
		} else if st.header {
			table = st.keys
		}
		var value *Node
		if st.problem == nil && !st.header {
			value = (&parser{file: &file}).decode(st.value)
		}
		switch path := table.With(st.keys...); {
		case st.problem != nil || value.Is(Broken):
			out.WriteString("# (this line cannot be read)")
		case st.listed:
			out.WriteString("[[" + showKeys(table).String() + "]]")
		case st.header:
			out.WriteString("[" + showKeys(table).String() + "]")
		default:
			out.WriteString(showKeys(path)[len(table):].String() + " = " + showValue(path, value))
		}
	}
	return out.String() + "\n"
}
