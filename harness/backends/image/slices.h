// Some calls need a few words in the process's memory that are no part of the step: a slice, which
// is an address and a length, or room for a status that nobody wants. Those words lie in one of the
// process's own pages for the length of the call, and nothing else ever sees them.
#pragma once

#include "backends/image/calls.h"

enum {
    SLICES_ROOM = FRAME_SIZE / HART_LIMIT // for each hart, as two processes may share the page
};

struct slices {
    struct loan {
        const struct user *user; // NULL if there is none
        uint64_t address, physical;
        size_t size;
        bool is_for_status;
        uint8_t before[SLICES_ROOM], during[SLICES_ROOM];
    } loans[HART_LIMIT];
};

// For a process that is held on a hart: replaces each argument that is to be a slice by the address
// of one. False, with an incident, if the process has no page to hold them.
bool slices_lend(struct image *image, const struct user *user, const struct request *request,
                 struct system_call *call);

// The process has come back from that call, or has ended.
void slices_withdraw(struct image *image, const struct user *user);
