package config

import (
	"net/url"
	"path/filepath"
	"strings"

	"pollard/internal/config/document"
	"pollard/internal/text"
)

const hidden = "(hidden)"

// Redacted returns the text of the configuration at path and of its includes,
// whether or not it loads, with line numbers kept and no secret. Only the values
// of keys that are known to be harmless are shown. Comments are left out, since
// old passwords end up there.
func Redacted(path string) string {
	path, _ = filepath.Abs(path)
	r := reader{source: disk{}, problems: new(problems)}
	if _, err := r.readMain(path); err != nil {
		return "# " + text.Printable(err.Error()) + "\n"
	}
	var out strings.Builder
	for _, file := range r.files {
		content, _, _ := text.Decode(file.Data)
		out.WriteString("# ==> " + text.Printable(file.Path) + " <==\n")
		out.WriteString(document.Rewrite(content, func(path document.Path, value *document.Node) string {
			return showable(value, schema.at(path...))
		}))
	}
	return out.String()
}

// showable spells a value without its secrets. r is its rule, or nil if it has none.
func showable(value *document.Node, r *rule) string { return masked(value, r).String() }

func masked(value *document.Node, r *rule) *document.Node {
	safe := new(*value)
	safe.Items = nil
	for _, item := range value.Items {
		inner := r
		if value.Kind == document.Table {
			inner = r.member(item.Key)
		}
		safe.Items = append(safe.Items, masked(item, inner))
	}
	switch {
	case value.Kind == document.Table || value.Kind == document.List:
	case value.Kind == document.Broken || r == nil || r.check == nil || strings.Contains(value.Text, pemStart):
		safe.Kind, safe.Text = document.String, hidden
	case r.mask != nil:
		safe.Kind, safe.Text = document.String, r.mask(value.Text)
	}
	return safe
}

// showURL returns a URL without its user, its query and its fragment.
func showURL(text string) string {
	u, err := url.Parse(text)
	// With an @ further on, what looks like the host may be part of a password.
	if err != nil || u.Host == "" || strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
		return hidden
	}
	shown := u.Scheme + "://"
	if u.User != nil {
		shown += hidden + "@"
	}
	if shown += u.Host + u.EscapedPath(); u.RawQuery != "" {
		shown += "?" + hidden
	}
	return shown
}
