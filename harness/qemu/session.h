// One running QEMU with the agent in it. It has no network, and no channel but the sockets made
// here. It ends with the session, or with this process.
#pragma once

#include "base/text.h"
#include "qemu/protocol.h"

// How long QEMU may stay silent before it is taken for hung.
#define SESSION_PATIENCE 30.0

struct session;

// Starts the QEMU in PATH that has this mode, and waits for the agent. NULL with an error if it is
// missing, ends or hangs. After any later error, all that a session is good for is session_end.
struct session *session_start(enum paging_mode mode, double patience, struct text *error);
void session_end(struct session *session); // NULL is fine

// Sends requests, each followed by its payload, and collects `count` replies. Returns how many
// came; if that is fewer, there is an error.
size_t session_exchange(struct session *session, const struct text *requests,
                        struct agent_reply *replies, size_t count, struct text *error);

// Appends what the monitor's `info mem` prints for one of the core's spaces.
bool session_info_mem(struct session *session, unsigned space, struct text *listing,
                      struct text *error);
