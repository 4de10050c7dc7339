// A trace in memory. docs/traces.md describes the text.
#pragma once

#include "base/memory.h"
#include "base/text.h"
#include "interface/operation.h"

// What an operand counts from. The executor resolves it for the step's subject.
enum anchor {
    ANCHOR_NONE,
    ANCHOR_TEXT,
    ANCHOR_DATA,
    ANCHOR_GUARD,
    ANCHOR_STACK,
    ANCHOR_HEAP,
    ANCHOR_BRK,
    ANCHOR_TRAPFRAME,
    ANCHOR_TRAMPOLINE,
    ANCHOR_MAXVA,
    ANCHOR_MAP, // MAP0; those of the other mappings follow
    ANCHOR_COUNT = ANCHOR_MAP + MAPPING_NAMES
};

// Anchor plus offset, modulo 2^64. Addresses and the sizes of table steps may have an anchor. So
// may the delta of sbrk, which then means "move the break to this address".
struct operand {
    enum anchor anchor;
    uint64_t offset;
};

enum expectation {
    EXPECT_NOTHING,
    EXPECT_OUTCOME, // => ok, error, killed, panic, skipped
    EXPECT_VALUE, // => 0x41: the outcome is ok, and this is the byte loaded or the string's length
};

// The pointers that a process hands to exec.
enum exec_pointer {
    POINTER_NONE,
    POINTER_PATH,
    POINTER_ARGV,
    POINTER_ARGUMENT, // the last one in argv
    POINTER_COUNT
};

enum {
    SWITCH_LIMIT = 4,
    REPEAT_LIMIT = 1000000,
    TRACE_VERSION = 1,
    TRACE_SIZE_LIMIT = 16 << 20, // bytes of text
    TRACE_STEP_LIMIT = 250000,
    TRACE_WORK_LIMIT = 20000000, // steps plus pages copied, counting repeats and rounds
};

struct step {
    enum operation operation;
    enum subject subject;
    uint16_t name;  // the N of pN, tN or fN
    uint16_t other; // the child of fork, the destination of uvmcopy; it counts up under repeat
    struct operand operands[OPERAND_LIMIT];
    uint32_t command;              // exec: where its image and arguments start in `trace.commands`
    enum exec_pointer bad_pointer; // path=, argv= or argument=: operand 0 replaces this pointer

    // rounds=N: with its neighbours that have the same N, it is a loop that runs N times; or 0.
    uint32_t rounds;
    uint32_t repeat;    // repeat=N; 0 when not written, which runs once
    uint32_t stride;    // stride=N: each repeat adds this to the address
    uint32_t fail;      // fail=N: the step's Nth frame allocation fails; 0 for none
    bool keeps_failing; // fail=N+: and so does every later one
    uint8_t hart;       // hart=N

    // interrupt=N: the timer fires after the kernel's Nth instruction in this step; 0 for never.
    uint32_t interrupt;

    // `concurrent`: runs at once with the step before it, if both are steps of different processes.
    bool concurrent;
    // switch=N,M: hands over to the next hart at its Nth and Mth switch point. Ascending, then 0.
    uint32_t switches[SWITCH_LIMIT];

    enum expectation expectation;
    uint64_t expected; // an enum outcome, or the value
    uint32_t line;     // in the file it came from, or 0
};

// How a kernel is run: compiled for the host, or as its real image.
enum backend_choice {
    BACKEND_AUTO,
    BACKEND_HOST,
    BACKEND_IMAGE,
    BACKEND_COUNT
};

// All zeroes is an empty trace.
struct trace {
    struct machine_options options;
    enum backend_choice backend; // option backend image
    VECTOR(struct step) steps;
    struct text commands; // the text after each `exec`, in canonical form, each ending with a NUL
};

void trace_clear(struct trace *trace);
void trace_free(struct trace *trace);
void trace_copy(struct trace *to, const struct trace *from);

// Appends a step. `command` is the text after `exec`, or NULL for other operations.
void trace_add(struct trace *trace, const struct step *step, const char *command);

// Appends `count` steps of another trace, starting with the one at `first`.
void trace_add_steps(struct trace *trace, const struct trace *from, size_t first, size_t count);

// The index after the steps from `first` on that have the same `rounds`, even if that is 0.
size_t trace_loop_end(const struct trace *trace, size_t first);

// Drops the steps after this one, but not those that run at once with it or in its loop.
void trace_cut_after(struct trace *trace, size_t index);

// Gives the whole loop that the step is in another count. It leaves any other step as it is.
void trace_set_rounds(struct trace *trace, size_t index, uint32_t rounds);

// How often the step runs, with its repeats and rounds.
static inline uint64_t step_times(const struct step *step)
{
    return (uint64_t)MAXIMUM(step->repeat, 1) * MAXIMUM(step->rounds, 1);
}

static inline const char *trace_command(const struct trace *trace, const struct step *step)
{
    return operation_has(step->operation, TRAIT_COMMAND) ? trace->commands.bytes + step->command
                                                         : NULL;
}

// Replaces the trace with the one in `bytes`. An error reads "NAME:LINE:COLUMN: cause".
bool trace_parse(struct trace *trace, const char *name, const void *bytes, size_t length,
                 struct text *error);
bool trace_read(struct trace *trace, const char *path, struct text *error);

// Appends canonical text: the whole trace, or one step without its newline.
void trace_print(const struct trace *trace, struct text *out);
void trace_print_operand(enum operand_kind kind, struct operand operand, struct text *out);
void trace_print_step(const struct trace *trace, const struct step *step, struct text *out);

const char *outcome_name(enum outcome outcome);
const char *mode_name(enum paging_mode mode);
const char *firmware_name(enum firmware firmware);
const char *backend_name(enum backend_choice backend);

// Sets one option from the words that follow `option`. The command line uses the same words.
bool options_set(struct machine_options *options, const char *name, const char *value,
                 struct text *error);

// Fills the fields that `options` has not chosen from `defaults`.
void options_complete(struct machine_options *options, const struct machine_options *defaults);
