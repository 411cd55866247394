# BMv2's simple_switch routes a TCP flow between two subnets.
# Needs iperf3, your own build of BMv2 in the PATH, and simple_router.json from its source, copied into this folder.
version: 1
duration: 1m
x-link: &link {rate: 1Gbit, delay: 1ms}
nodes:
  client:
    address: 10.0.1.2/24
    run: {at: 2s, cmd: iperf3 -c server -t 1}
  server:
    address: 10.0.2.2/24
    run: {cmd: iperf3 -s, daemon: true}
  router:
    stack: kernel
    address: 10.0.1.1/24
    # A hundred seconds of CPU time count as one virtual second, so that the switch keeps up with its links.
    clock: cputime
    tdf: 100
    run:
      - {cmd: simple_switch -i 0@eth0 -i 1@eth1 simple_router.json, daemon: true}
      - {at: 1s, cmd: simple_switch_CLI <tables.txt}
links: # the router's eth0 and eth1
  - {<<: *link, between: [router, client]}
  - {<<: *link, between: [router, server]}
