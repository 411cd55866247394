package schema

func node() keys {
	return keys{
		"node": mapping(keys{
			"run":        mappingOr(ref("process"), either(listOf(mappingOr(ref("process"), ref("command"))), ref("text"))).means("A process, or a list of them. [date, uptime] is two, and [[sleep, 10]] is one."),
			"count":      count("nodes, named NAME0, NAME1 and so on"),
			"address":    some(orVariable(&rule{Type: []string{"string"}})).means("One address, or a list of one IPv4 and one IPv6. Default: in file order from 10.0.0.1/16 and fd00::1/64."),
			"env":        a("env", "Environment variables to add to the experiment's."),
			"pcap":       a("boolean", "Record the node's packets. Default: false."),
			"skew":       a("skew", "How much faster its wall clock runs: 100ppm, -1%. Default: 0."),
			"stack":      word("virtual", "kernel").means("The network stack; kernel is Linux's own, which can forward. Default: virtual."),
			"start_time": a("date", "Its own wall clock at the start. Default: the experiment's."),
			"disk":       mappingOr(ref("disk"), either(&rule{Enum: []any{"none", "nvme", "ssd", "hdd", "measured"}}, ref("text"))).means("Models disk latency and throughput: as for --disk, or the settings as a mapping. Default: none."),
			"rootfs":     a("value", "Another root file system; a relative path is from this file's folder. Default: the host's."),
			"clock":      word("events", "instructions", "cputime", "dilated").means("How computing advances virtual time. Default: events."),
			"cpu_speed":  a("number", "For the instructions clock, how many in a second: 250M, 3G. Default: 1G."),
			"counter":    word("auto", "perf", "emulated").means("What counts instructions for that clock: perf is the processor's counter, and emulated is QEMU. Default: auto."),
			"tdf":        either(ref("number"), word("auto")).means("The time dilation factor for cputime and dilated: real seconds per virtual second; for dilated, also auto. Default: 1."),
			"quantum":    a("time", "The longest that a thread runs while others could, in virtual time. Default: 1ms."),
			"cpus":       a("positive", "The processors that its programs are told they have. Default: 2."),
			"chaos":      a("boolean", "The order of threads comes from the seed. Default: false."),
			"keep_code":  a("boolean", "Leave rdtsc and rdrand as they are, for programs that check their own code. Default: false."),
		}),
		"command": either(ref("text"), listOf(ref("text"))),
		"process": mapping(keys{
			"cmd":    a("command", "A string for /bin/sh -c, or a list of a program and its arguments."),
			"at":     a("time", "When it starts. Default: 0."),
			"daemon": a("boolean", "The run does not wait for it. Default: false."),
			"env":    a("env", "Environment variables to add to the node's."),
			"expect": orVariable(&rule{Type: []string{"integer", "string"}, Examples: []string{"running", "any", "SIGTERM"}}).means("How it should end: an exit status, a signal, running or any. Default: 0, or for a daemon also running."),
		}, "cmd"),
		"disk": disk(),
	}
}

// disk is joined into the text of --disk before it is read, so its keys may be in any case, and may hold more of that text.
func disk() *rule {
	r := mapping(keys{
		"rate":          a("text", "Of reads and writes, such as 100MB/s. Default: unlimited."),
		"read_rate":     a("text", "Of reads, such as 100MB/s. Default: unlimited."),
		"write_rate":    a("text", "Of writes, such as 100MB/s. Default: unlimited."),
		"latency":       a("text", "Of every request, such as 5ms. Default: 0."),
		"read_latency":  a("text", "Of a read, such as 5ms. Default: 0."),
		"write_latency": a("text", "Of a write or a flush, such as 5ms. Default: 0."),
		"depth":         a("text", "How many requests' latencies overlap. Default: 1."),
		"readahead":     a("text", "The least that is fetched for a read which goes on from the last, such as 128KiB. Default: 0."),
		"dirty":         a("text", "How much may be written before all of it is flushed. Default: 256MiB."),
	})
	r.PatternProperties["[,=]"] = ref("text")
	for name := range r.Properties {
		r.PatternProperties[spelled(name).Pattern] = ref("text")
	}
	return r
}
