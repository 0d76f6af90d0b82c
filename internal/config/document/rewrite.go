package document

import "strings"

// Rewrite returns a document as show spells its values, line for line. It
// leaves out the comments, and all that cannot be read.
func Rewrite(text string, show func(Path, *Node) string) string {
	var (
		out   strings.Builder
		table Path
		line  = 1
	)
	for st := range statements(text) {
		out.WriteString(strings.Repeat("\n", st.line-line))
		if line = st.line; st.header {
			table = st.keys
		}
		var value *Node
		if st.problem == nil && !st.header {
			p := parser{file: new(string)}
			value = p.decode(st.value)
		}
		switch {
		case st.problem != nil || value.Is(Broken):
			out.WriteString("# (this line cannot be read)")
		case st.listed:
			out.WriteString("[[" + st.keys.String() + "]]")
		case st.header:
			out.WriteString("[" + st.keys.String() + "]")
		default:
			out.WriteString(st.keys.String() + " = " + show(table.With(st.keys...), value))
		}
	}
	return out.String() + "\n"
}
