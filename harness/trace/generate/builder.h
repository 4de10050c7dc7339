// What the parts of the mutator share while they add steps to one trace.
//
// The parts, each built on those before it:
//   style.c        the mix of one case: which operations, how large, how hostile
//   choose.c       numbers, addresses and ranges
//   invent.c       images and arguments
//   operands.c     the operands of any operation, from its description
//   refinements.c  better ones for some operations
//   compose.c      whole steps
//   situation.c    a few steps that belong together, with focus.c, race.c, large.c, loop.c and
//   sharing.c hints.c        changes that use numbers of the kernel's own watching.c     in place
//   of those, for a kernel that is only watched learn.c        what runs have shown, and sweeps of
//   a step's allocations mutate.c       whole traces
#pragma once

#include "trace/generate/forecast.h"
#include "trace/mutate.h"
#include "trace/recipe.h"

// How far a case reaches. Each costs far more than the one before, and is that much rarer.
enum scale {
    SCALE_PAGES,  // a few pages
    SCALE_DOZENS, // of pages
    SCALE_TABLES, // past the end of a leaf table: superpages, and hundreds of processes
    SCALE_VAST,   // the whole address space, and all of RAM
    SCALE_COUNT
};

enum situation {
    SITUATION_STEP,
    SITUATION_SHORTAGE,
    SITUATION_SWEEP,
    SITUATION_REVISIT,
    SITUATION_INSPECTION,
    SITUATION_RELATIVES,
    SITUATION_REGROWTH,
    SITUATION_STRING,
    SITUATION_CROWD,
    SITUATION_RACE,
    SITUATION_EXHAUSTION,
    SITUATION_DRAIN,
    SITUATION_MAPPING,
    SITUATION_THREADS,
    SITUATION_OVERFLOW,
    SITUATION_LOOP,
    SITUATION_COUNT
};

// A case that leaves out some kinds of step does far more of the others than an even mix would, and
// no fixed mix suits every bug. So each case draws its own.
struct style {
    enum scale scale;
    uint16_t subjects[SUBJECT_COUNT], operations[OPERATION_COUNT], situations[SITUATION_COUNT];
    // Chances in 256.
    unsigned hostile;      // an operand that should be refused
    unsigned starving;     // fail=
    unsigned hopping;      // another hart
    unsigned repeating;    // repeat=
    unsigned interrupting; // interrupt=
    unsigned lazy;         // growth without frames
    unsigned inventing;    // an image that is not the default
    bool shares;           // it uses mappings, segments and threads, if the kernel has them
    unsigned file;         // or segment, that its steps favour
    uint64_t site;         // the boundary that maps crowd around
};

struct builder {
    struct mutator *mutator;
    const struct kernel_profile *profile;
    const struct mutate_groups *groups;
    struct trace *trace;
    size_t step_limit; // steps added past it are dropped
    bool opening;      // the next step is to reach as far as the style allows
    struct style style;
    struct forecast forecast;
};

// A case keeps to the first few names, so that its steps meet.
enum {
    TABLES_USED = 3,
    BLOCKS_USED = 6,
};

struct range {
    uint64_t start, length;
};

static inline uint64_t below(struct builder *builder, uint64_t limit)
{
    return random_below(&builder->mutator->random, limit);
}

static inline uint64_t between(struct builder *builder, uint64_t least, uint64_t most)
{
    return least + below(builder, most - least + 1);
}

static inline bool one_in(struct builder *builder, uint64_t odds)
{
    return below(builder, odds) == 0;
}

static inline bool chance(struct builder *builder, unsigned in_256)
{
    return below(builder, 256) < in_256;
}

// One of the listed numbers. They are all evaluated in no fixed order, so none may draw a number.
#define ONE_OF(builder, ...)                                                                       \
    ((const uint64_t[]){__VA_ARGS__}[below(builder, COUNT_OF(((const uint64_t[]){__VA_ARGS__})))])

// style.c
void style_find_groups(struct mutate_groups *groups);
void style_choose(struct builder *builder);
// The OPERATION_BITs that the kernel has for a subject.
uint64_t style_supported(const struct builder *builder, enum subject subject);
enum subject style_subject(struct builder *builder);
enum situation style_situation(struct builder *builder);
// One of `wanted` that the kernel has; OPERATION_COUNT if it has none.
enum operation style_operation(struct builder *builder, enum subject subject, uint64_t wanted);

// choose.c
// The bytes that an entry of this level maps; 0 is a page.
uint64_t choose_span(const struct builder *builder, unsigned level);
// From 1 to `most`, with every order of magnitude as likely as any other.
uint64_t choose_magnitude(struct builder *builder, uint64_t most);
// Where a table, a word or the address space ends.
uint64_t choose_edge(struct builder *builder);
// A number that is likely to overflow something.
uint64_t choose_extreme(struct builder *builder);
// Where a growth from `from` should end. `free` says that its pages cost no frames.
uint64_t choose_growth(struct builder *builder, uint64_t from, bool free);
struct operand choose_address(struct builder *builder, const struct forecast_space *space);
struct operand choose_hostile_address(struct builder *builder, const struct forecast_space *space);
uint64_t choose_length(struct builder *builder, const struct forecast_space *space,
                       uint64_t address);
// NULL if the space has none.
const struct forecast_range *choose_recent_range(struct builder *builder,
                                                 const struct forecast_space *space);
// Whole pages, unless hostile: in or around what the space has, and where it has nothing yet.
struct range choose_used_range(struct builder *builder, const struct forecast_space *space);
struct range choose_new_range(struct builder *builder, const struct forecast_space *space,
                              bool free);
uint64_t choose_permissions(struct builder *builder);
// The address as an operand that means the same on other kernels and in other modes.
struct operand choose_anchor(const struct builder *builder, const struct forecast_space *space,
                             uint64_t address);

// invent.c
void invent_command(struct builder *builder, struct recipe *recipe);
void invent_change(struct builder *builder, struct recipe *recipe);

// Fills the operands of a step whose operation and subject are set. `space` is NULL unless the
// subject is a process or a table.
typedef void operand_chooser(struct builder *builder, const struct forecast_space *space,
                             struct step *step);

// operands.c
operand_chooser operands_choose;

// sharing.c
operand_chooser sharing_refine_file_step, sharing_refine_mmap, sharing_refine_unmap,
    sharing_refine_segment_step, sharing_refine_lend;

// NULL if the space probably has none.
const struct forecast_mapping *sharing_choose_mapping(struct builder *builder,
                                                      const struct forecast_space *space);

// Before an mmap or a shmat: mostly adds the open or the shmget that it lacks.
void sharing_add_needed(struct builder *builder, const struct step *step);

// refinements.c
// What experience adds to an operation's description. Either member may be left out.
struct refinement {
    uint8_t weight; // how often it comes up, beside the others of its subject
    operand_chooser *choose;
};

// With defaults for what is left out.
struct refinement refinement_of(const struct builder *builder, enum operation operation);

// compose.c
// A process or table that probably exists, or NULL if there is none.
struct forecast_space *compose_space(struct builder *builder, enum subject subject);
// A step with fitting operands and perhaps a hart. `space` is as for an operand_chooser.
struct step compose_step(struct builder *builder, const struct forecast_space *space,
                         enum operation operation);
uint32_t compose_failure(struct builder *builder, const struct step *step);
uint32_t compose_repeat(struct builder *builder, const struct step *step);
// 0 if the kernel takes no interrupts, or none has been seen to fit this step.
uint32_t compose_interrupt(struct builder *builder, const struct step *step);
void compose_switches(struct builder *builder, struct step *step);
// Appends the step to the trace.
void compose_add(struct builder *builder, const struct step *step);

// situation.c, large.c and race.c
void situation_add(struct builder *builder);
// Builds the large state of a far-reaching case.
void situation_add_opening(struct builder *builder);
// Adds a step of another process that runs at once with the trace's last step.
void situation_add_rival(struct builder *builder);

// hints.c
// Gives one operand a number that the kernel has compared something with.
void hints_use_number(struct builder *builder, struct step *step);
// Adds steps that write such a number, or a word of a free frame, into a page.
void hints_plant_word(struct builder *builder);

// watching.c
void watching_add_steps(struct builder *builder);
// For a trace that is not empty.
void watching_change(struct builder *builder);

// learn.c
// Replaces the steps with the next case of the sweep under way; false if there is none.
bool learn_continue_sweep(struct mutator *mutator, struct trace *trace);
