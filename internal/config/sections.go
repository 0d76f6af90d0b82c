package config

import (
	"cmp"
	"crypto/tls"
	"slices"

	"pollard/historian"
	"pollard/internal/clock"
	"pollard/internal/config/document"
	"pollard/internal/paths"
	"pollard/internal/tag"
	"pollard/poller"
	"pollard/uplink"
)

func (l *loader) gateway() Gateway {
	v := l.section("gateway")
	g := Gateway{Name: v.text("name"), DataDir: cmp.Or(v.file("data_dir"), paths.DataDir()), Clock: clock.Mode(v.choice("clock"))}
	v.derived("data_dir", g.DataDir)
	if uplinks := l.root.Get("uplinks").Members(); len(uplinks) > 0 && g.Name == "" {
		l.warn(uplinks[0], "the gateway has no name, so the server will know it by its host name: "+
			"set one with `pollard config set gateway.name NAME`")
	} else if len(uplinks) == 0 && g.Clock == clock.Upstream {
		l.warn(v.at("clock"), `clock = "upstream" has no uplink to learn the time from: add one, or use "auto"`)
	}
	return g
}

func (l *loader) history() historian.Limits {
	v := l.section("history")
	return historian.Limits{
		CommitInterval: v.duration("commit_interval"),
		MaxSize:        v.size("max_size"),
		MaxAge:         v.duration("max_age"),
		WhenFull:       historian.WhenFull(v.choice("when_full")),
		MinFree:        v.size("min_free"),
	}
}

func (l *loader) backup() Backup {
	v := l.section("backup")
	if set := cmp.Or(v.find("interval"), v.find("keep")); set != nil && v.lacks("dir") {
		l.warn(set, "no backups are made, since [backup] has no dir: add one")
	}
	return Backup{Dir: v.file("dir"), Interval: v.duration("interval"), Keep: v.integer("keep")}
}

func (l *loader) readGroups() {
	l.groups = map[string]*poller.Group{}
	for _, name := range append([]string{"default"}, keysOf(l.root.Get("groups"))...) {
		v := l.section("groups", name)
		if table := v.layers[0].node; name != "default" && v.lacks("interval") {
			l.fail(table, `the group %q needs an interval, as in interval = "5s"`, name)
		}
		l.groups[name] = &poller.Group{Name: name, Interval: v.duration("interval"), Align: v.boolean("align")}
	}
}

// group returns the group that a value names. Where there is no such group, or
// no value, it returns the default one.
func (l *loader) group(name *document.Node) *poller.Group {
	if name != nil && l.groups[name.Text] != nil {
		return l.groups[name.Text]
	}
	if name != nil {
		l.lookUp("groups", "group", name)
	}
	return l.groups["default"]
}

func (l *loader) uplinks(c *Config) (all []uplink.Options) {
	const most = 32
	for i, table := range l.root.Get("uplinks").Members() {
		if i == most {
			l.fail(table, "there are more than %d uplinks: remove some", most)
			break
		}
		v := l.section("uplinks", table.Key)
		if table.Kind != document.Table {
			continue
		}
		options := v.uplink(table.Key)
		v.checkUplink(options)
		v.checkGlobs("tags", c.Devices)
		v.checkGlobs("send_now", c.Devices)
		all = append(all, options)
	}
	return all
}

func (v view) uplink(name string) uplink.Options {
	o := uplink.Options{
		Name: name, URL: v.text("url"), Format: uplink.Format(v.choice("format")), HealthURL: v.text("health_url"),
		ProbeInterval: v.duration("probe_interval"), MaxProbeInterval: v.duration("max_probe_interval"),
		Timeout: v.duration("timeout"), SendInterval: v.duration("send_interval"), SendNow: v.list("send_now"),
		MaxRate: v.size("max_rate"), Compression: uplink.Compression(v.choice("compression")),
		Tags: v.list("tags"), Prefix: v.text("prefix"),
		Token: v.secret("token"), Username: v.text("username"), Password: v.secret("password"),
		CA: v.content("ca_file", false), Cert: v.content("cert_file", false), Key: v.content("key_file", true),
		Dataset: v.text("dataset"), TokenURL: v.text("token_url"),
		ClientID: v.text("client_id"), ClientSecret: v.secret("client_secret"),
		ContentType: v.text("content_type"),
	}
	o.Body, _ = v.inlineOrFile("body", false)
	if headers := v.use("headers").Members(); len(headers) > 0 {
		o.Headers = map[string]string{}
		for _, header := range headers {
			o.Headers[header.Key] = header.Text
		}
	}
	if o.MaxProbeInterval < o.ProbeInterval && v.find("max_probe_interval") != nil {
		v.fail(v.at("max_probe_interval"), "max_probe_interval is shorter than probe_interval: raise it")
	}
	o.MaxProbeInterval = max(o.MaxProbeInterval, o.ProbeInterval)
	if tags := v.find("tags"); tags.Is(document.List) && len(tags.Items) == 0 {
		v.fail(tags, "an empty list of tags would send nothing: name some, or remove the key to send all")
	}
	return o
}

// checkUplink reports what the uplink itself finds wrong, but for what only
// follows from a value that was refused already.
func (v view) checkUplink(o uplink.Options) {
	incomplete := v.damaged("format", "dataset", "body", "body_file", "username", "token_url", "client_id",
		"client_secret", "client_secret_file", "cert_file", "key_file")
	for _, problem := range o.Check() {
		switch at := cmp.Or(v.find(problem.Key+"_file"), v.at(problem.Key)); {
		case problem.Key == "url" && v.find("url") == nil && !v.lacks("url"):
		case problem.Warning:
			v.warn(at, "%s", problem.Message)
		case !incomplete || problem.Key == "url":
			v.fail(at, "%s", problem.Message)
		}
	}
}

func (v view) checkGlobs(key string, devices []Device) {
	const checked = 50 // each may cost a pass over all tags
	globs := itemsOf(v.find(key))
	for _, item := range globs[:min(len(globs), checked)] {
		glob := tag.Globs{item.Text}
		matches := func(d Device) bool {
			for i, t := range d.Tags {
				if d.Rules[i] != nil && glob.Match(t.Info.Name) {
					return true
				}
			}
			return false
		}
		if item.Kind == document.String && item.Text[0] != '_' && item.Text != "*" && !slices.ContainsFunc(devices, matches) {
			v.warn(item, `%.200q in %s matches no tag with history: a tag's full name is device.tag, as in "meter.*"`, item.Text, key)
		}
	}
}

func (l *loader) web() Web {
	v := l.section("web")
	w := Web{
		Listen: v.text("listen"), Hosts: v.list("hosts"), Password: v.secret("password"), Token: v.secret("token"),
		Cert: v.content("cert_file", false), Key: v.content("key_file", true),
	}
	guarded := w.Password != "" || w.Token != "" || v.damaged("password", "password_file", "token", "token_file")
	if w.Listen != "" && !isLoopback(w.Listen) && !guarded {
		l.fail(v.at("listen"), `other machines can reach this address: set web.password or web.token first, or listen on "127.0.0.1"`)
	}
	switch {
	case w.Cert == nil && w.Key == nil || v.damaged("cert_file", "key_file"):
	case w.Cert == nil || w.Key == nil:
		l.fail(cmp.Or(v.find("cert_file"), v.find("key_file")), "cert_file and key_file go together: set both, or neither")
	default:
		if _, err := tls.X509KeyPair(w.Cert, w.Key); err != nil {
			l.fail(v.at("cert_file"), "cert_file and key_file must be a PEM certificate and its unencrypted key (%v)", err)
		}
	}
	return w
}

func (l *loader) board() Board {
	v := l.section("board")
	b := Board{LED: v.text("led"), Console: v.console()}
	switch watchdog := v.use("watchdog"); {
	case watchdog.Is(document.String):
		b.Watchdog = v.file("watchdog")
	case watchdog != nil && watchdog.Text == "true":
		b.Watchdog = "/dev/watchdog"
	}
	return b
}

const consoleExample = `{ port = "/dev/ttyS0", password = "..." }`

func (v view) console() Console {
	node := v.find("console")
	if !node.Is(document.Table) {
		return Console{}
	}
	inner := v.inner("console")
	c := Console{Port: inner.file("port"), Serial: inner.serial(), Password: inner.secret("password")}
	if inner.lacks("port") || c.Password == "" && !inner.damaged("password", "password_file") {
		v.fail(node, "the console needs a port and a password: write it as in "+consoleExample)
	}
	if line := v.lines.byTarget[PortTarget(c.Port)]; line != nil && c.Port != "" {
		v.fail(node, "the console's port is also that of the bus on %s: give each its own", where(line.tables[0], node))
	}
	return c
}
