// Hears the comparisons of a kernel that is built for fuzzing. Each is a call, and to take them all
// would halve the speed. So a call is overwritten with a no-op when it is not wanted.
#pragma once

#include "base/memory.h"

#include <stdbool.h>
#include <stdint.h>

enum {
    CALL_SIZE_LIMIT = 8
};

struct comparing {
    struct comparisons *comparisons; // NULL unless somebody listens
    bool has_asked, may_patch;       // whether the system lets code be written
    VECTOR(struct silenced_call {
        uint8_t *place;
        uint8_t bytes[CALL_SIZE_LIMIT];
    })
    silenced;
};

// Puts back every call that was overwritten.
void comparing_rearm(void);
