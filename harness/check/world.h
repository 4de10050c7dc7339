// The address spaces that exist: for each, what the model says and where the machine has it.
#pragma once

#include "interface/kernel.h"
#include "machine/pool.h"
#include "machine/tlb.h"
#include "model/memory.h"

struct mirror;

struct space {
    bool alive;
    uint64_t root;
    uint64_t text, data, stack, heap, end; // what traces count from; `end` is the break
    uint64_t stack_pointer;
    uint64_t saved_register; // what run/trapframe.h last put there
    uint64_t acted_in;       // the `world.check` that follows its latest step
    struct memory memory;

    // Kept by mirror.c.
    struct mirror *mirror;
    struct tlb_root identity;
    VECTOR(struct tlb_tag) tags;
    unsigned global_leaves;
    bool top_changed; // near the trapframe and the trampoline
};

extern struct world {
    const struct kernel_profile *profile;
    const struct geometry *geometry;
    uint64_t check;      // counts them
    bool hasty;          // a finding will be confirmed, so a repeat of a proven leak need not be
    bool thorough;       // --checks full
    bool pool_is_known;  // so a FRAME_SPARE frame is the kernel's own
    uint64_t trampoline; // its frame, once known
    struct space spaces[SPACE_LIMIT];
    VECTOR(struct space *) used; // those that have been alive in this case
    unsigned processes;          // alive now

    // Fills `pool.answers` with what the allocator will issue, and changes nothing. It may stop
    // once `wanted`, if not NULL, is among them, or after `limit` answers. False if it cannot be
    // asked, or `incident` says why not.
    bool (*ask_allocator)(const struct frame *wanted, size_t limit);
} world;

static inline unsigned space_number(const struct space *space)
{
    return space - world.spaces;
}

static inline bool space_is_process(const struct space *space)
{
    return space_number(space) < FIRST_TABLE_SPACE;
}

// "p3" or "t0". Four results stay valid at a time.
const char *space_name(const struct space *space);

// A space begins with an empty model. If it exists, its old table is gone.
void space_begin(struct space *space, uint64_t root);
void space_end(struct space *space);

// Gives a space with an empty model all that another one has, as fork does.
void space_inherit(struct space *child, const struct space *parent);

// Walks the space's table as it is now, for a user access.
enum mmu_fault space_translate(const struct space *space, uint64_t address, enum access access,
                               struct translation *result);

// The frame that the table has for the address now, whatever its permissions; or NULL.
struct frame *space_frame(const struct space *space, uint64_t address);

// No space exists any more. It leaves the frames' counts alone, as the machine is about to be
// restored.
void world_reset(void);

// After that: gives back the memory that a big case needed.
void world_trim(void);
