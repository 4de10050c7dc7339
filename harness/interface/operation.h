// The vocabulary that traces, the model and kernel adapters share. Freestanding.
//
// Each operation is described once, by its row in operation.c. Parsing, printing, generation,
// mutation and shrinking all follow from that row. Kernels and their adapters use only the
// constants here: they are not linked with the tables.
#pragma once

#include "interface/page.h"

#include <stdbool.h>

// docs/traces.md says what each one does.
enum operation {
    OP_SBRK,
    OP_LOAD,
    OP_STORE,
    OP_FETCH,
    OP_COPYIN,
    OP_COPYOUT,
    OP_COPYINSTR,
    OP_FORK,
    OP_EXEC,
    OP_EXIT,
    OP_WAIT,
    OP_PROTECT,
    OP_SP,
    OP_OPEN,
    OP_CLOSE,
    OP_MMAP,
    OP_MUNMAP,
    OP_READ,
    OP_WRITE,
    OP_SHMGET,
    OP_SHMAT,
    OP_SHMDT,
    OP_SHMRM,
    OP_LEND,
    OP_THREAD,
    OP_MERGE,

    OP_UVMCREATE,
    OP_MAPPAGES,
    OP_UVMALLOC,
    OP_UVMRESERVE,
    OP_UVMDEALLOC,
    OP_UVMUNMAP,
    OP_UVMCOPY,
    OP_UVMCLEAR,
    OP_UVMFREE,
    OP_FREEWALK,
    OP_WALKADDR,

    OP_KALLOC,
    OP_KSHARE,
    OP_KFREE,

    OP_PRESSURE,
    OP_DRAIN,

    OP_TYPE,
    OP_RUN,
    OP_TICK,
    OPERATION_COUNT
};

#define OPERATION_BIT(operation) (UINT64_C(1) << (operation))
// A kernel that is only watched takes just these.
#define OPERATIONS_OF_WATCHING                                                                     \
    (OPERATION_BIT(OP_TYPE) | OPERATION_BIT(OP_RUN) | OPERATION_BIT(OP_TICK))
_Static_assert(OPERATION_COUNT < 64, "a set of operations is one word");

#define OPERAND_KEYWORD UINT64_MAX // the value of an operand that is written as its type's keyword
#define PRESSURE_OFF OPERAND_KEYWORD
#define PHYSICAL_NEW OPERAND_KEYWORD // mappages onto fresh zeroed frames that the table then owns
#define WAIT_STATUS 0x57575757       // what wait writes: four bytes, all alike

// The byte at `index` of what a copyout sends. A ramp counts up from BYTE, and on from 1 after
// 0xff, so that a copy which loses its place in the source shows.
static inline uint8_t copyout_byte(const uint64_t *operands, uint64_t index)
{
    return (uint8_t)(operands[3] && index ? 1 + (operands[2] + index - 1) % 0xff : operands[2]);
}

enum outcome {
    OUTCOME_OK,
    OUTCOME_ERROR,   // the kernel refused, and the process lives
    OUTCOME_KILLED,  // the process is gone; for a table, the access faulted for good
    OUTCOME_PANIC,   // the documented panic of a broken precondition; the step is then undone
    OUTCOME_SKIPPED, // nothing to do: no such process, the name is taken, or the kernel lacks it
    OUTCOME_COUNT
};

enum paging_mode {
    MODE_UNSET,
    MODE_SV32,
    MODE_SV39,
    MODE_SV48,
    MODE_SV57,
    MODE_COUNT
};

enum {
    PROCESS_LIMIT = 1024, // p0 to p1023
    TABLE_LIMIT = 16,     // t0 to t15
    BLOCK_LIMIT = 16,     // f0 to f15
    HART_LIMIT = 4,
    MAPPING_NAMES = 8, // MAP0 to MAP7
    FILE_NAMES = 3,    // file0 to file2
    SEGMENT_NAMES = 3, // segment0 to segment2
    FILE_SIZE_LIMIT = 0x8000,
    OPERAND_LIMIT = 6,
    RUN_STEP_LIMIT = 100000000,  // instructions
    ORDER_LIMIT = 12,            // the largest ORDER that a trace may ask for
    COPY_LIMIT = 16 << 20,       // the largest LENGTH or MAX of a copy
    ARGUMENT_LIMIT = 64,         // arguments of one exec
    ARGUMENT_LENGTH_LIMIT = 8192 // bytes in one of them
};

// What a mapping shows, after the files. The last four are descriptors that no kernel can map.
enum mapping_source {
    SOURCE_ZEROES = FILE_NAMES,
    SOURCE_CONSOLE,
    SOURCE_PIPE,
    SOURCE_NEGATIVE,
    SOURCE_FAR, // past the end of any table of descriptors
    SOURCE_COUNT
};

enum open_mode {
    OPEN_BOTH,
    OPEN_READING,
    OPEN_WRITING,
    OPEN_MODE_COUNT
};

// Every trace finds the files like this. No byte is 0, and no two pages are alike.
static inline uint64_t file_first_size(unsigned file)
{
    return file == 0 ? 0x2800 : file == 1 ? 0x3000 : 0x123;
}

static inline uint8_t file_first_byte(unsigned file, uint64_t offset)
{
    return (uint8_t)(1 + (0x30 + 0x40 * file + offset) % 0xff);
}

// Who takes a step.
enum subject {
    SUBJECT_NONE,
    SUBJECT_PROCESS,
    SUBJECT_TABLE,
    SUBJECT_BLOCK,
    SUBJECT_COUNT
};

#define SUBJECT_BIT(subject) (1U << (subject))

struct subject_description {
    char letter;    // that its names start with
    unsigned limit; // of their numbers
    const char *noun;
};

// What an operand stands for.
enum operand_kind {
    OPERAND_NONE,
    OPERAND_ADDRESS,     // after another address, it is the other end of a range
    OPERAND_LENGTH,      // of a range of pages, in bytes
    OPERAND_PAGES,       // the same, in pages
    OPERAND_DELTA,       // by which the break moves; a flag after it asks for no frames yet
    OPERAND_COPY_LENGTH, // bytes that are copied
    OPERAND_BYTE,
    OPERAND_FLAG,
    OPERAND_OFFSET,
    OPERAND_ORDER, // of a block of 2^ORDER frames
    OPERAND_PHYSICAL,
    OPERAND_FRAMES,
    OPERAND_PERMISSIONS,
    OPERAND_ENTRY_BITS, // permissions and U
    OPERAND_MAPPING,    // the anchor that is to stand for the address which the kernel chooses
    OPERAND_SIZE,       // of a new mapping or segment
    OPERAND_SHARING,    // 1 if stores are shared
    OPERAND_SOURCE,     // an enum mapping_source
    OPERAND_FILE,
    OPERAND_OPEN_MODE,
    OPERAND_FILE_BYTES, // an offset in a file, or a length there
    OPERAND_SEGMENT,
    OPERAND_KEYS, // up to eight bytes, the first of them lowest
    OPERAND_INSTRUCTIONS,
    OPERAND_KIND_COUNT
};

// How an operand is written. Any number may be read in either base.
enum operand_notation {
    NOTATION_HEXADECIMAL,
    NOTATION_DECIMAL,
    NOTATION_BYTE,     // two hexadecimal digits
    NOTATION_ANCHORED, // a number, or an anchor with an offset
    NOTATION_SIGNED,   // the same, but a plain number has a sign
    NOTATION_LETTERS,  // of the entry bits that are set
    NOTATION_WORD,     // the operand's name for 1, and nothing for 0
    NOTATION_CHOICE,   // one of the type's words
    NOTATION_QUOTED,   // its bytes, as a string
};

struct operand_type {
    enum operand_notation notation;
    uint64_t maximum;         // for letters, the bits that are allowed
    const char *noun;         // for errors in a plain number
    const char *keyword;      // may stand in place of the number; or NULL
    const char *const *words; // for a choice: one for each value up to the maximum
};

// What steps of an operation do, as far as those who make and shrink traces need to know. A wrong
// trait wastes steps, but no verdict depends on one.
enum operation_trait {
    TRAIT_SPAWNS = 1 << 0,      // a second name, `step.other`, becomes a copy of the subject
    TRAIT_COMMAND = 1 << 1,     // an image and its arguments follow the operands
    TRAIT_AT_ADDRESS = 1 << 2,  // it uses the byte at operand 0, or looks it up
    TRAIT_INSTRUCTION = 1 << 3, // it does so by a user's instruction, which dies if it may not
    TRAIT_AT_PAGES = 1 << 4,    // operand 0 starts some pages that the subject has
    TRAIT_GROWS = 1 << 5,       // it may add pages to its subject
    TRAIT_RELEASES = 1 << 6,    // it may take some away
    TRAIT_ENDS = 1 << 7,        // the subject is gone afterwards
    TRAIT_CHANGES = 1 << 8,     // it is meant to change mappings, bytes or frames that stay in use
    TRAIT_PER_PAGE = 1 << 9,    // it may take a frame for each page that it covers or copies
    TRAIT_JOINS = 1 << 10,      // `step.other` becomes another task in the subject's space
    TRAIT_MEETS = 1 << 11,      // `step.other` exists already, and takes part
    TRAIT_PLACES = 1 << 12,     // it adds pages where the kernel likes
};

struct operation_description {
    const char *name;
    unsigned subjects; // SUBJECT_BITs
    unsigned traits;
    struct operand_description {
        enum operand_kind kind;
        const char *name;
    } operands[OPERAND_LIMIT]; // in the order of `step.operands`
    unsigned needs;            // the permission that it needs at operand 0: ENTRY_R, W or X; or 0
    enum operand_kind result;  // of the number that `=>` may give
};

extern const struct subject_description subject_table[SUBJECT_COUNT];
extern const struct operand_type operand_types[OPERAND_KIND_COUNT];
extern const struct operation_description operation_table[OPERATION_COUNT];

const char *operation_name(enum operation operation);

// Whether it has any of the traits.
static inline bool operation_has(enum operation operation, unsigned traits)
{
    return operation_table[operation].traits & traits;
}

// Whether its steps have a second name, and whether that is a new one.
static inline bool operation_names_other(enum operation operation)
{
    return operation_has(operation, TRAIT_SPAWNS | TRAIT_JOINS | TRAIT_MEETS);
}

static inline bool operation_starts_other(enum operation operation)
{
    return operation_has(operation, TRAIT_SPAWNS | TRAIT_JOINS);
}

// OPERAND_NONE past the last.
static inline enum operand_kind operation_operand(enum operation operation, unsigned index)
{
    return index < OPERAND_LIMIT ? operation_table[operation].operands[index].kind : OPERAND_NONE;
}

// The index of its first operand of this kind, or OPERAND_LIMIT if it has none.
unsigned operation_find_operand(enum operation operation, enum operand_kind kind);

// The OPERATION_BITs of those that have any of the traits, and of those that a subject may take.
uint64_t operations_with(unsigned traits);
uint64_t operations_of(enum subject subject);

// How the RAM of the core's machine is laid out. Other kernels bring their own.
enum ram_layout {
    LAYOUT_UNSET,
    LAYOUT_FLAT,  // one region at 0x80000000, as on QEMU's virt machine
    LAYOUT_HOLES, // three regions of odd sizes, the first at 0x80000000, with reserved holes
    LAYOUT_FAR,   // one region at physical address 0 and one above 4 GiB
    LAYOUT_COUNT
};

// What runs in M mode under the kernel in fw/. Other images bring their own.
enum firmware {
    FIRMWARE_UNSET,
    FIRMWARE_OPENSBI,
    FIRMWARE_NONE, // the few lines in fw/firmware
    FIRMWARE_COUNT
};

// The machine that a trace runs on. Zero means "not chosen" in every field.
struct machine_options {
    enum paging_mode mode;  // option mode sv39
    enum ram_layout layout; // option layout holes
    uint64_t ram;           // option ram 8M        bytes, RAM_MINIMUM to RAM_MAXIMUM, whole pages
    unsigned harts;         // option harts 2       1 to HART_LIMIT; `hart=` wraps around it
    unsigned asids;         // option asid-bits 2   held as the count, 1 << bits: 1 to 65536
    unsigned strict;        // option strict on     1: the hardware rules apply to any kernel
    enum firmware firmware; // option firmware none
    unsigned posix;         // option posix on      1: mappings must follow POSIX
};

#define RAM_MINIMUM (UINT64_C(1) << 20)
#define RAM_MAXIMUM (UINT64_C(8) << 30)
