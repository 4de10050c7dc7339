// The rules on a page table that need no model of what it should map. A broken one is an incident.
// Those that teaching kernels break by design apply only on a strict machine.
#pragma once

#include "machine/cpu/cpu.h"
#include "machine/site.h"

struct image;

enum {
    SCRUTINY_MEMORY = 64
};

struct scrutiny {
    unsigned count; // ever added; the newest SCRUTINY_MEMORY are kept
    struct known_root {
        uint64_t root, table_stores; // the board's count when it was last found sound
        unsigned harts;              // a bit for each that has entered it
        unsigned doubts;             // entries in a row at which it seemed unsound
    } roots[SCRUTINY_MEMORY];
};

void scrutiny_of_table(struct image *image, uint64_t root);

// The running hart has entered user mode with this table. Unless it runs alone, another hart may be
// halfway through writing an entry.
void scrutiny_of_entry(struct image *image, uint64_t root, bool runs_alone);

// The CPU is about to set A or D for the running hart.
void scrutiny_of_update(struct image *image, const struct cpu_request *request);

// Who wrote the last entry on the way to the address, or 0.
site_t scrutiny_author(struct image *image, uint64_t root, uint64_t address);
