// What the supervisor and the container's second stage (stage2.c) say to each other.

#ifndef VTS_STAGE2_H
#define VTS_STAGE2_H

#include <stdint.h>

#include "netlink.h"

// The second stage is this program again, started under this name.
#define VTS_STAGE2_NAME "vtsandbox-init"
#define VTS_STAGE2_ARGUMENT "--second-stage"

// Its descriptors.
#define VTS_CONTROL_FD 3 // a packet socket to the supervisor, whose closing ends the container
#define VTS_PLAN_FD 4
#define VTS_CWD_FD 5

// The most descriptors that Linux lets one packet carry.
#define VTS_MOST_RIGHTS 253

// Where libcontainer has mounted a node's root, or for a zygote, the host's.
#define VTS_ROOT "/.root"

// A node's working folder and TMPDIR, and where libcontainer has mounted the host's folder for the overlay's layers.
#define VTS_NODE_WORK "/run/work"
#define VTS_NODE_TMP "/run/tmp"
#define VTS_NODE_LAYERS "/run/.layers"
#define VTS_UPPER "files"
#define VTS_WORK ".work"

// The TMPDIR of a command that has its own.
#define VTS_PRIVATE_TMP "/dev/shm/tmp"

// In the list of files: this descriptor is the container's terminal.
#define VTS_ON_CONSOLE 0x40000000

// The plan file holds this, then the filter, then the command's descriptor
// number for each file as an int32_t, then as C strings the root or "", the working
// folder, a folder to cover with an empty one or "", a path to hide in the overlay
// or "", a node's two parts of /etc/hosts, the arguments and the environment.
// Without a filter, the command runs natively and init reports its end.
//
// The init of a node or a zygote starts no command of its own. It says that it is ready, and then
// forks for each packet that it is sent. That has a control socket for the new process and a plan,
// and for a zygote, the working folder. A node's child becomes the command. A zygote's becomes the
// init of a new container, with those three as its descriptors.
//
// A command's process loads the filter, says that it is ready, takes its files from its control socket, and waits for one more byte.
struct vts_plan {
  uint32_t uid, gid;
  uint32_t console, own_network, trap_counter, overlay, private_tmp, node, zygote, durable;
  struct vts_interface interface;
  uint32_t filter_size, files, arguments, variables;
  uint64_t ignored_signals, blocked_signals, gate;
};

// A message is one of these, then for a failure what was being done.
struct vts_message {
  int32_t kind;
  int32_t error;
};

enum {
  VTS_READY = 1, // from the command's process, or an init that has none; carries the console's two ends, then the overlay's upper folder; the error is 1 if that is on the host's disk
  VTS_FAILED,
  VTS_EXEC_FAILED,
  VTS_ENDED, // the error is a wait status
  VTS_TAP,   // before a node is ready; carries one of its interfaces
};

// The signal state with which this process was started, before Go changed it.
extern uint64_t vts_ignored_signals, vts_blocked_signals;

#endif
