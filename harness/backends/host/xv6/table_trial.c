// Tries the table-level steps. They call the kernel as none of its own code does, so one that goes
// wrong in a plain case is left out. A bug that a process can reach is still found through one.
#include "backends/host/xv6/adapter.h"

enum {
    SIZE = 3 * FRAME_SIZE,
    USER_DATA = ENTRY_R | ENTRY_W | ENTRY_U,
};

// Each is made on a table with SIZE bytes, beside an empty one.
static const struct trial {
    const char *subject;
    enum operation operation;
    uint64_t operands[OPERAND_LIMIT];
} trials[] = {
    {"uvmalloc on a table", OP_UVMALLOC, {SIZE, SIZE + FRAME_SIZE, USER_DATA}},
    {"mappages on a table", OP_MAPPAGES, {SIZE, FRAME_SIZE, PHYSICAL_NEW, USER_DATA}},
    {"uvmdealloc on a table", OP_UVMDEALLOC, {SIZE, FRAME_SIZE}},
    {"uvmcopy on a table", OP_UVMCOPY, {SIZE}},
    {"uvmunmap on a table", OP_UVMUNMAP, {FRAME_SIZE, 1, true}},
    {"uvmfree on a table", OP_UVMFREE, {SIZE}},
};

static uint64_t checksum_of_caller(void)
{
    const uint8_t *bytes = (const uint8_t *)xv6_hart()->reaper;
    uint64_t sum = 0;
    for (unsigned i = 0; i < xv6_tree.process_size; i++)
        sum = sum * 31 + bytes[i];
    return sum;
}

static const char *call_on(unsigned table, enum operation operation, const uint64_t *operands)
{
    struct kernel_call call = {.operation = operation,
                               .space = FIRST_TABLE_SPACE + table,
                               .other = FIRST_TABLE_SPACE + 1,
                               .operands = {operands[0], operands[1], operands[2], operands[3]}};
    struct kernel_reply reply = {0};
    uint64_t before = checksum_of_caller();
    xv6_serve(&call, &reply);
    if (reply.outcome != OUTCOME_OK)
        return "the kernel refuses a table that belongs to no process";
    return checksum_of_caller() == before
               ? NULL
               : "the kernel takes the table for that of the calling process";
}

static const char *create(unsigned table)
{
    return call_on(table, OP_UVMCREATE, (uint64_t[OPERAND_LIMIT]){0});
}

static const char *fill(void)
{
    return xv6_tree.uvmalloc
               ? call_on(0, OP_UVMALLOC, (uint64_t[OPERAND_LIMIT]){0, SIZE, USER_DATA})
               : call_on(0, OP_MAPPAGES, (uint64_t[]){0, SIZE, PHYSICAL_NEW, USER_DATA});
}

static const char *try_operation(const void *context)
{
    const struct trial *trial = context;
    return create(0) ?: create(1) ?: fill() ?: call_on(0, trial->operation, trial->operands);
}

static const char *try_freeing_nothing(const void *unused)
{
    (void)unused;
    return create(0) ?: call_on(0, OP_UVMFREE, (uint64_t[OPERAND_LIMIT]){0});
}

void xv6_try_tables(struct kernel_profile *profile)
{
    uint64_t essential = OPERATION_BIT(OP_UVMUNMAP) | OPERATION_BIT(OP_UVMFREE) |
                         OPERATION_BIT(xv6_tree.uvmalloc ? OP_UVMALLOC : OP_MAPPAGES);
    for (size_t i = 0; i < sizeof trials / sizeof trials[0]; i++) {
        uint64_t bit = OPERATION_BIT(trials[i].operation);
        const char *failure =
            profile->table_operations & bit ? host_try(try_operation, &trials[i]).failure : NULL;
        if (!failure)
            continue;
        profile->table_operations &= bit & essential ? 0 : ~bit;
        host_note_unchecked(bit & essential ? "table-level steps" : trials[i].subject, failure);
    }
    xv6_cannot_free_nothing =
        profile->table_operations && host_try(try_freeing_nothing, NULL).failure;
}
