// A port as a kernel for the harness. A port knows only address spaces, so a process is one that
// the adapter has given an image, a stack and a break.
//
// The library also holds the user's kernel, so every global name here starts with vmfuzz_.
#pragma once

#include "backends/host/adapter.h"
#include "backends/host/host.h"

#include <vmfuzz/port.h>

enum {
    FAILED = -1, // beside 0 and VMFUZZ_SKIP
    USER_DATA = VMFUZZ_READ | VMFUZZ_WRITE | VMFUZZ_USER,
};

// Ends a message about a mistake in a port.
#define SEE(section) " (docs/ports.md, " section ")"

// What `describe` and `boot` settled.
extern struct port_machine {
    enum paging_mode mode;
    struct kernel_span ram, user;
    struct kernel_span image; // of a port that runs on the CPU, where it may have static tables
    uint64_t guard, heap;     // in every process: the guard page, and the lowest break
    bool booted;
} vmfuzz_machine;

static inline bool is_in_ram(uint64_t physical)
{
    return physical >= vmfuzz_machine.ram.start && physical < vmfuzz_machine.ram.end;
}

static inline bool can_hold_table(uint64_t physical)
{
    return is_in_ram(physical) ||
           (physical >= vmfuzz_machine.image.start && physical < vmfuzz_machine.image.end);
}

// profile.c
const char *vmfuzz_describe(const struct machine_options *options, struct kernel_profile *profile);

// services.c
void vmfuzz_check_wrappers(void); // ends the boot if the allocator's calls go unseen
bool vmfuzz_take(unsigned hart);
bool vmfuzz_can_afford(uint64_t size);
uint64_t vmfuzz_frames_issued(void);
// For `growth_not_zeroed`: whether frames that this hart takes from now on are cleared for it.
void vmfuzz_clear_new_frames(bool clears);

// costs.c
void vmfuzz_learn_costs(uint64_t frames_of_create);
void vmfuzz_note_reach(unsigned space, uint64_t end); // of a range that is being mapped
void vmfuzz_pay_for_fork(unsigned parent, unsigned child);
void vmfuzz_pay_for_destroy(unsigned space);

// steps.c
void vmfuzz_serve(const struct kernel_call *call, struct kernel_reply *reply);
int vmfuzz_create(struct vmfuzz_space *space);
int vmfuzz_map_fresh(struct vmfuzz_space *space, unsigned long address, unsigned long size,
                     int permissions);
extern struct vmfuzz_space vmfuzz_spaces[SPACE_LIMIT];

// mappings.c
void vmfuzz_start_files(void);
int vmfuzz_serve_mapping(struct vmfuzz_space *space, const struct kernel_call *call,
                         struct kernel_reply *reply);
uint64_t vmfuzz_first_mapping(unsigned space); // its address, or UINT64_MAX
void vmfuzz_inherit_places(unsigned parent, unsigned child);

// boot.c
void vmfuzz_boot(struct kernel_profile *profile, const struct kernel_call *call,
                 struct kernel_reply *reply);

// walk.c. These take a table that is not in RAM for an empty one, and leave it to the rules.
struct port_leaf {
    uint64_t address, physical; // of the page
    unsigned permissions;       // 0 if there is no such page
};

// The first mapped page that overlaps the range.
struct port_leaf vmfuzz_first_page(uint64_t root, uint64_t from, uint64_t to);

// The start of the largest range around the address for which both tables have the same entry.
uint64_t vmfuzz_shared_start(uint64_t root, uint64_t other_root, uint64_t address);
