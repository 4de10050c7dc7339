// Things that the machine sees a kernel do wrong while it runs. check/ turns them into findings.
#pragma once

#include "machine/site.h"

enum incident_kind {
    INCIDENT_NONE,
    INCIDENT_PANIC,
    INCIDENT_WILD_ACCESS,
    INCIDENT_ENDLESS_LOOP,
    INCIDENT_DEADLOCK,
    INCIDENT_LOCK_MISUSE,
    INCIDENT_USE_AFTER_FREE,
    INCIDENT_FREED_TWICE,
    INCIDENT_ISSUED_TWICE,
    INCIDENT_OUTSIDE_RAM,
    INCIDENT_WITHHELD, // the allocator refused although it had the memory
    INCIDENT_STALE_TRANSLATION,
    INCIDENT_BAD_SATP,
    INCIDENT_UNAWAITED_FENCE,
    INCIDENT_STACK_OVERFLOW,
    INCIDENT_ENDLESS_SLEEP,
    INCIDENT_CHANGED_REGISTER,
    INCIDENT_KERNEL_VALUE,
    INCIDENT_MALFORMED_ENTRY,
    INCIDENT_KERNEL_FRAME, // user mode can reach it
    INCIDENT_WRITABLE_CODE,
    INCIDENT_ACCESSED_DIRTY,
    INCIDENT_STALE_INSTRUCTION,
    INCIDENT_FIRST_ACCESS, // of a process, which faulted
    INCIDENT_NO_PMP,
    INCIDENT_OBJECT_OVERRUN,
    INCIDENT_OBJECT_USED_AFTER_FREE,
    INCIDENT_OBJECT_FREED_TWICE,
    INCIDENT_OBJECT_LOST,
    INCIDENT_UNSUPPORTED, // this and the next are not the kernel's fault
    INCIDENT_TOO_MUCH_WORK,
    INCIDENT_COUNT
};

enum {
    INCIDENT_SAMPLES = 24
};

struct incident {
    enum incident_kind kind;
    site_t site;
    char what[200];   // completes a sentence that starts with the guilty function's name
    char detail[400]; // lines for people, or empty

    // A second place that matters, if `other_label` is set, and a third.
    const char *other_label, *third_label;
    site_t other, third;

    // If `root` is not 0, the last entry on the way to this address is at fault.
    struct incident_walk {
        uint64_t root, address;
    } walk;

    site_t samples[INCIDENT_SAMPLES]; // more places in an endless loop, then zeroes
};

// Only the first incident since `incident` was cleared counts, as later ones are usually its
// consequences. Returns whether this one was recorded, so that more may be added to it.
bool incident_note(struct incident *incident, enum incident_kind kind, site_t site,
                   const char *format, ...) __attribute__((format(printf, 4, 5)));

static inline void incident_clear(struct incident *incident)
{
    incident->kind = INCIDENT_NONE;
}
