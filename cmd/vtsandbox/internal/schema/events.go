package schema

func events() keys {
	event := mapping(keys{
		"at":        a("time", "When it happens. An event also has one action."),
		"count":     count("events"),
		"link":      a("ends", "The link that set changes: [a, b]."),
		"node":      a("text", "The node that the action befalls."),
		"set":       either(ref("linkChange"), ref("nodeChange")).means("New values for the link or the node."),
		"partition": either(ref("names"), listOf(listOf(ref("text")))).means("Nodes reach only their own group, and those not named form one more: [a, b] or [[a], [b, c]]."),
		"heal":      a("true", "Ends the partition."),
		"process":   a("whole", "The entry of the node's run that signal, kill or restart applies to, counted from 0. Default: all."),
		"signal":    orVariable(&rule{Type: []string{"string", "integer"}, Examples: []string{"HUP", "INT", "TERM", "USR1"}}).means("Sends a signal, by its name or number."),
		"kill":      a("true", "Ends the process and all its descendants."),
		"restart":   a("true", "Kills the process and starts it again."),
		"pause":     a("time", "Freezes the node's processes for so long, while its clock and network stack go on."),
		"step":      a("time", "Moves the node's wall clock, forward or back: 5s, -2s."),
		"disk":      a("diskFault", "Makes the node's disk slow, stall or fail."),
	}, "at")
	setOf := func(subject, change string) *rule {
		return &rule{If: &rule{Required: []string{subject}}, Then: &rule{Properties: keys{"set": ref(change)}}}
	}
	event.AllOf = []*rule{setOf("link", "linkChange"), setOf("node", "nodeChange")}
	return keys{
		"event":      event,
		"linkChange": mapping(join(changingValues(), gain())),
		"nodeChange": mapping(keys{
			"skew": a("skew", "How much faster its wall clock runs: 100ppm, -1%."),
			"tdf":  a("number", "Under the cputime and dilated clocks, real seconds per virtual second."),
		}),
		"diskFault": mapping(keys{
			"slow":  a("number", "Requests take so many times as long, such as 10x; 1 ends that."),
			"stall": a("time", "No request starts for so long."),
			"fail":  word("EIO", "ENOSPC", "none").means("EIO fails all that needs the device, and ENOSPC what would make a file longer; none ends either."),
		}),
	}
}
