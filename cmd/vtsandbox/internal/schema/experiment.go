package schema

func experiment() keys {
	top := mapping(keys{
		"version":    either(&rule{Enum: []any{1}}, &rule{Type: []string{"string"}, Pattern: `^\s*\+?0*1(\.[.0]*)?\s*$`}).means("The version of the file's format: 1."),
		"nodes":      named(ref("node")).means("The nodes, by name. One with no settings runs no process."),
		"switches":   a("names", "The names of switches. Only switches forward packets."),
		"links":      some(ref("link")).means("Full-duplex links. Two ends have at most one."),
		"events":     some(ref("event")).means("What happens during the run. Events of one time happen in file order."),
		"topology":   mappingOr(ref("topology"), orVariable(&rule{Enum: []any{"star", "dumbbell"}})).means("Makes switches and links from a shape or a graph file."),
		"wifi":       mappingOr(named(ref("channel")), ref("names")).means("Shared 802.11a channels: a list of names, or a mapping of names to settings."),
		"vars":       named(ref("text")).means("Variables, used as {{NAME}} in any value or key. --set NAME=VALUE replaces one."),
		"seed":       a("whole", "The source of all randomness. Default: 1."),
		"duration":   a("time", "A limit in virtual time. Default: none."),
		"start_time": a("date", `What the wall clocks read at the start: RFC 3339, a date, "@SECONDS", now, or an offset from now such as +3d. Default: $VTSANDBOX_START_TIME, else 2035-01-01T00:00:00Z.`),
		"env":        a("env", "Environment variables to add to yours, for every process."),
		"batch":      a("time", "The longest that a receiver holds back the middle of a fast TCP stream, to take it in one piece; up to 10ms. Default: 500us."),
	}, "version", "nodes")
	top.PatternProperties["^x-"] = &rule{Description: "Ignored: a home for anchors."}
	top.PatternProperties[`^\$schema$`] = &rule{Description: "Ignored: tells an editor where this schema is."}
	return keys{"experiment": top}
}

func count(what string) *rule {
	return a("whole", "Makes so many "+what+", in each of which {{i}} is its number, from 0.")
}
