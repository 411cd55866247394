package schema

func network() keys {
	return keys{
		"link": mapping(join(linkValues(), gain(), keys{
			"between": a("ends", "Two nodes or switches, or one and a Wi-Fi channel: [a, b]."),
			"count":   count("links"),
		}), "between"),
		"channel": mapping(keys{
			"snr":   a("decibels", "Signal over noise between two stations that have no gain. Default: 40dB."),
			"ber":   a("number", "A share of bits that are wrong whatever the signal, such as 1e-6. Default: 0."),
			"count": count("channels, named NAME0, NAME1 and so on"),
		}),
		"linkValues": mapping(linkValues()),
		"topology": mapping(join(linkValues(), keys{
			"chain":      a("positive", "The shape: so many switches in a row."),
			"ring":       a("positive", "The shape: so many switches in a circle."),
			"star":       either(ref("true"), nothing()).means("The shape: one switch."),
			"dumbbell":   either(ref("true"), nothing()).means("The shape: two switches, with half of the hosts on each."),
			"tree":       a("tree", "The shape: a tree, with the hosts on its last level."),
			"fat_tree":   a("positive", "The shape: a fat tree of so many pods, an even number."),
			"internet":   a("positive", "The shape: so many switches, joined by preferential attachment."),
			"file":       a("value", "The shape: a graph in GML or GraphML; a relative path is from this file's folder."),
			"hosts":      mappingOr(named(ref("text")), ref("names")).means("A list of nodes and groups to spread evenly, or a mapping of them to vertices. Default: every node that is not in switches."),
			"switches":   a("names", "A group, or a list of nodes and groups, to be the switches."),
			"prefix":     a("text", "What the switches' names start with. Default: s."),
			"seed":       a("whole", "Picks the graph of internet. Default: 1."),
			"access":     a("linkValues", "Values for the hosts' links."),
			"bottleneck": a("linkValues", "Values for the middle link of a dumbbell."),
			"defaults":   a("linkValues", "Values for the links for which a graph file has none."),
		})),
		"tree": mapping(keys{
			"depth":  a("positive", "The number of levels."),
			"fanout": a("positive", "The children of each switch above the last level."),
		}, "depth", "fanout"),
	}
}

// changingValues are those of a link that an event can change.
func changingValues() keys {
	return keys{
		"rate":   a("rate", "In each direction, counting the bytes of IP packets. A link starts as unlimited, or on Wi-Fi at 54Mbit."),
		"delay":  a("time", "One way; up to 1h."),
		"jitter": a("time", "Each packet's delay varies uniformly by up to this, without reordering; at most delay."),
		"loss":   a("percent", "The share of packets lost, such as 0.1%."),
		"queue":  a("number", "The packets that can wait. A link starts with 1000."),
		"down":   a("boolean", "The link is cut."),
	}
}

func linkValues() keys {
	return join(changingValues(), keys{
		"mtu":    a("number", "From 1280 to 65535 bytes. Default: 1500."),
		"policy": word("drop-tail", "red", "codel").means("How the queue drops packets. Default: drop-tail."),
	})
}

func gain() keys {
	return keys{"gain": a("decibels", "On a link to a Wi-Fi channel, added to the SNR of all that the station sends and receives.")}
}
