#include "interface/operation.h"

const struct subject_description subject_table[SUBJECT_COUNT] = {
    [SUBJECT_PROCESS] = {'p', PROCESS_LIMIT, "process"},
    [SUBJECT_TABLE] = {'t', TABLE_LIMIT, "table"},
    [SUBJECT_BLOCK] = {'f', BLOCK_LIMIT, "block"},
};

static const char *const mappings[MAPPING_NAMES] = {"MAP0", "MAP1", "MAP2", "MAP3",
                                                    "MAP4", "MAP5", "MAP6", "MAP7"};
static const char *const sharings[] = {"private", "shared"};
static const char *const sources[SOURCE_COUNT] = {"file0",   "file1", "file2",    "zeroes",
                                                  "console", "pipe",  "negative", "far"};
static const char *const open_modes[OPEN_MODE_COUNT] = {"rw", "r", "w"};
static const char *const segments[SEGMENT_NAMES] = {"segment0", "segment1", "segment2"};

const struct operand_type operand_types[OPERAND_KIND_COUNT] = {
    [OPERAND_ADDRESS] = {NOTATION_ANCHORED, .maximum = UINT64_MAX},
    [OPERAND_LENGTH] = {NOTATION_ANCHORED, .maximum = UINT64_MAX},
    [OPERAND_PAGES] = {NOTATION_DECIMAL, UINT64_MAX, .noun = "a count"},
    [OPERAND_DELTA] = {NOTATION_SIGNED, .maximum = UINT64_MAX},
    [OPERAND_COPY_LENGTH] = {NOTATION_HEXADECIMAL, COPY_LIMIT, .noun = "the length of a copy"},
    [OPERAND_BYTE] = {NOTATION_BYTE, UINT8_MAX, .noun = "a byte"},
    [OPERAND_FLAG] = {NOTATION_WORD, .maximum = 1},
    [OPERAND_OFFSET] = {NOTATION_HEXADECIMAL, UINT64_MAX, .noun = "an offset"},
    [OPERAND_ORDER] = {NOTATION_DECIMAL, ORDER_LIMIT, .noun = "an order"},
    [OPERAND_PHYSICAL] = {NOTATION_HEXADECIMAL, UINT64_MAX, "a physical address that is not 'new'",
                          .keyword = "new"},
    [OPERAND_FRAMES] = {NOTATION_DECIMAL, UINT64_MAX, "pressure that is not 'off'",
                        .keyword = "off"},
    [OPERAND_PERMISSIONS] = {NOTATION_LETTERS, .maximum = ENTRY_RWX},
    [OPERAND_ENTRY_BITS] = {NOTATION_LETTERS, .maximum = ENTRY_RWX | ENTRY_U},
    [OPERAND_MAPPING] = {NOTATION_CHOICE, MAPPING_NAMES - 1, .words = mappings},
    [OPERAND_SIZE] = {NOTATION_HEXADECIMAL, UINT64_MAX, .noun = "a size"},
    [OPERAND_SHARING] = {NOTATION_CHOICE, 1, .words = sharings},
    [OPERAND_SOURCE] = {NOTATION_CHOICE, SOURCE_COUNT - 1, .words = sources},
    [OPERAND_FILE] = {NOTATION_CHOICE, FILE_NAMES - 1, .words = sources},
    [OPERAND_OPEN_MODE] = {NOTATION_CHOICE, OPEN_MODE_COUNT - 1, .words = open_modes},
    [OPERAND_FILE_BYTES] = {NOTATION_HEXADECIMAL, FILE_SIZE_LIMIT,
                            .noun = "an offset or length in a file"},
    [OPERAND_SEGMENT] = {NOTATION_CHOICE, SEGMENT_NAMES - 1, .words = segments},
    [OPERAND_KEYS] = {NOTATION_QUOTED, .maximum = UINT64_MAX},
    [OPERAND_INSTRUCTIONS] = {NOTATION_DECIMAL, RUN_STEP_LIMIT, .noun = "a count of instructions"},
};

enum {
    ALONE = SUBJECT_BIT(SUBJECT_NONE),
    PROCESS = SUBJECT_BIT(SUBJECT_PROCESS),
    TABLE = SUBJECT_BIT(SUBJECT_TABLE),
    BLOCK = SUBJECT_BIT(SUBJECT_BLOCK),
};

// clang-format off
const struct operation_description operation_table[OPERATION_COUNT] = {
    [OP_SBRK] = {"sbrk", PROCESS, TRAIT_CHANGES | TRAIT_GROWS | TRAIT_RELEASES | TRAIT_PER_PAGE,
        .operands = {{OPERAND_DELTA, "DELTA"}, {OPERAND_FLAG, "lazy"}}},
    [OP_LOAD] = {"load", PROCESS | TABLE, TRAIT_AT_ADDRESS | TRAIT_INSTRUCTION,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}},
        .needs = ENTRY_R, .result = OPERAND_BYTE},
    [OP_STORE] = {"store", PROCESS | TABLE, TRAIT_CHANGES | TRAIT_AT_ADDRESS | TRAIT_INSTRUCTION,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}, {OPERAND_BYTE, "BYTE"}},
        .needs = ENTRY_W},
    [OP_FETCH] = {"fetch", PROCESS | TABLE, TRAIT_AT_ADDRESS | TRAIT_INSTRUCTION,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}},
        .needs = ENTRY_X},
    [OP_COPYIN] = {"copyin", PROCESS | TABLE, TRAIT_AT_ADDRESS | TRAIT_PER_PAGE,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}, {OPERAND_COPY_LENGTH, "LENGTH"}},
        .needs = ENTRY_R},
    [OP_COPYOUT] = {"copyout", PROCESS | TABLE, TRAIT_CHANGES | TRAIT_AT_ADDRESS | TRAIT_PER_PAGE,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}, {OPERAND_COPY_LENGTH, "LENGTH"},
                     {OPERAND_BYTE, "BYTE"}, {OPERAND_FLAG, "ramp"}},
        .needs = ENTRY_W},
    [OP_COPYINSTR] = {"copyinstr", PROCESS | TABLE, TRAIT_AT_ADDRESS,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}, {OPERAND_COPY_LENGTH, "MAX"}},
        .needs = ENTRY_R, .result = OPERAND_COPY_LENGTH},
    [OP_FORK] = {"fork", PROCESS, .traits = TRAIT_CHANGES | TRAIT_SPAWNS | TRAIT_PER_PAGE},
    [OP_EXEC] = {"exec", PROCESS, .traits = TRAIT_CHANGES | TRAIT_COMMAND | TRAIT_RELEASES},
    [OP_EXIT] = {"exit", PROCESS, .traits = TRAIT_ENDS | TRAIT_RELEASES},
    [OP_WAIT] = {"wait", PROCESS, TRAIT_AT_ADDRESS,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}},
        .needs = ENTRY_W},
    [OP_PROTECT] = {"protect", PROCESS | TABLE, TRAIT_CHANGES | TRAIT_AT_PAGES,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}, {OPERAND_LENGTH, "LENGTH"},
                     {OPERAND_PERMISSIONS, "PERMISSIONS"}}},
    [OP_SP] = {"sp", PROCESS,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}}},

    [OP_OPEN] = {"open", PROCESS,
        .operands = {{OPERAND_FILE, "FILE"}, {OPERAND_OPEN_MODE, "MODE"}}},
    [OP_CLOSE] = {"close", PROCESS, .operands = {{OPERAND_FILE, "FILE"}}},
    [OP_MMAP] = {"mmap", PROCESS, TRAIT_CHANGES | TRAIT_PLACES,
        .operands = {{OPERAND_MAPPING, "MAP"}, {OPERAND_SIZE, "SIZE"},
                     {OPERAND_PERMISSIONS, "PERMISSIONS"}, {OPERAND_SHARING, "SHARING"},
                     {OPERAND_SOURCE, "SOURCE"}, {OPERAND_OFFSET, "OFFSET"}}},
    [OP_MUNMAP] = {"munmap", PROCESS, TRAIT_CHANGES | TRAIT_AT_PAGES | TRAIT_RELEASES,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}, {OPERAND_LENGTH, "LENGTH"}}},
    [OP_READ] = {"read", ALONE, .operands = {{OPERAND_FILE, "FILE"}}},
    [OP_WRITE] = {"write", ALONE,
        .operands = {{OPERAND_FILE, "FILE"}, {OPERAND_FILE_BYTES, "OFFSET"},
                     {OPERAND_FILE_BYTES, "LENGTH"}, {OPERAND_BYTE, "BYTE"}}},
    [OP_SHMGET] = {"shmget", PROCESS, TRAIT_CHANGES,
        .operands = {{OPERAND_SEGMENT, "SEGMENT"}, {OPERAND_SIZE, "SIZE"}}},
    [OP_SHMAT] = {"shmat", PROCESS, TRAIT_CHANGES | TRAIT_PLACES,
        .operands = {{OPERAND_MAPPING, "MAP"}, {OPERAND_SEGMENT, "SEGMENT"},
                     {OPERAND_FLAG, "read-only"}}},
    [OP_SHMDT] = {"shmdt", PROCESS, TRAIT_CHANGES | TRAIT_AT_PAGES | TRAIT_RELEASES,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}}},
    [OP_SHMRM] = {"shmrm", PROCESS, .operands = {{OPERAND_SEGMENT, "SEGMENT"}}},
    [OP_LEND] = {"lend", PROCESS, TRAIT_CHANGES | TRAIT_MEETS | TRAIT_AT_PAGES | TRAIT_PLACES,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}, {OPERAND_LENGTH, "LENGTH"},
                     {OPERAND_MAPPING, "MAP"}}},
    [OP_THREAD] = {"thread", PROCESS, .traits = TRAIT_CHANGES | TRAIT_JOINS},
    [OP_MERGE] = {"merge", .subjects = ALONE},
    [OP_UVMCREATE] = {"uvmcreate", .subjects = TABLE},
    [OP_MAPPAGES] = {"mappages", TABLE, TRAIT_CHANGES | TRAIT_GROWS | TRAIT_PER_PAGE,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}, {OPERAND_LENGTH, "LENGTH"},
                     {OPERAND_PHYSICAL, "PHYSICAL"}, {OPERAND_ENTRY_BITS, "PERMISSIONS"}}},
    [OP_UVMALLOC] = {"uvmalloc", TABLE, TRAIT_CHANGES | TRAIT_GROWS | TRAIT_PER_PAGE,
        .operands = {{OPERAND_ADDRESS, "OLD"}, {OPERAND_ADDRESS, "NEW"},
                     {OPERAND_PERMISSIONS, "PERMISSIONS"}}},
    [OP_UVMRESERVE] = {"uvmreserve", TABLE, TRAIT_CHANGES | TRAIT_GROWS,
        .operands = {{OPERAND_ADDRESS, "OLD"}, {OPERAND_ADDRESS, "NEW"},
                     {OPERAND_PERMISSIONS, "PERMISSIONS"}}},
    [OP_UVMDEALLOC] = {"uvmdealloc", TABLE, TRAIT_CHANGES | TRAIT_RELEASES,
        .operands = {{OPERAND_ADDRESS, "OLD"}, {OPERAND_ADDRESS, "NEW"}}},
    [OP_UVMUNMAP] = {"uvmunmap", TABLE, TRAIT_CHANGES | TRAIT_AT_PAGES | TRAIT_RELEASES,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}, {OPERAND_PAGES, "PAGES"}}},
    [OP_UVMCOPY] = {"uvmcopy", TABLE, TRAIT_CHANGES | TRAIT_SPAWNS | TRAIT_PER_PAGE,
        .operands = {{OPERAND_ADDRESS, "SIZE"}}},
    [OP_UVMCLEAR] = {"uvmclear", TABLE, TRAIT_CHANGES | TRAIT_AT_PAGES,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}}},
    [OP_UVMFREE] = {"uvmfree", TABLE, .traits = TRAIT_ENDS | TRAIT_RELEASES},
    [OP_FREEWALK] = {"freewalk", TABLE, .traits = TRAIT_CHANGES},
    [OP_WALKADDR] = {"walkaddr", TABLE, TRAIT_AT_ADDRESS,
        .operands = {{OPERAND_ADDRESS, "ADDRESS"}}},

    [OP_KALLOC] = {"kalloc", BLOCK, TRAIT_CHANGES, .operands = {{OPERAND_ORDER, "ORDER"}}},
    [OP_KSHARE] = {"kshare", BLOCK, TRAIT_CHANGES, .operands = {{OPERAND_OFFSET, "OFFSET"}}},
    [OP_KFREE] = {"kfree", BLOCK, TRAIT_CHANGES, .operands = {{OPERAND_OFFSET, "OFFSET"}}},

    [OP_PRESSURE] = {"pressure", ALONE, .operands = {{OPERAND_FRAMES, "FRAMES"}}},
    [OP_DRAIN] = {"drain", .subjects = ALONE},

    [OP_TYPE] = {"type", ALONE, .operands = {{OPERAND_KEYS, "KEYS"}}},
    [OP_RUN] = {"run", ALONE, .operands = {{OPERAND_INSTRUCTIONS, "INSTRUCTIONS"}}},
    [OP_TICK] = {"tick", .subjects = ALONE},
};
// clang-format on

const char *operation_name(enum operation operation)
{
    return operation_table[operation].name;
}

unsigned operation_find_operand(enum operation operation, enum operand_kind kind)
{
    unsigned index = 0;
    while (index < OPERAND_LIMIT && operation_operand(operation, index) != kind)
        index++;
    return index;
}

uint64_t operations_with(unsigned traits)
{
    uint64_t operations = 0;
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        if (operation_has(operation, traits))
            operations |= OPERATION_BIT(operation);
    return operations;
}

uint64_t operations_of(enum subject subject)
{
    uint64_t operations = 0;
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        if (operation_table[operation].subjects & SUBJECT_BIT(subject))
            operations |= OPERATION_BIT(operation);
    return operations;
}
