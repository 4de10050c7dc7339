// Table-level steps: direct calls, as a hidden process would make them.
#include "backends/host/xv6/adapter.h"

static uint64_t roots[TABLE_LIMIT];

bool xv6_cannot_free_nothing;

uint64_t xv6_table_operations(void)
{
    const struct xv6_tree *tree = &xv6_tree;
    if (!tree->uvmcreate || !tree->uvmunmap || !tree->uvmfree ||
        !(tree->uvmalloc || tree->mappages))
        return 0;
    return OPERATION_BIT(OP_UVMCREATE) | OPERATION_BIT(OP_UVMUNMAP) | OPERATION_BIT(OP_UVMFREE) |
           OPERATION_BIT(OP_LOAD) | (tree->mappages ? OPERATION_BIT(OP_MAPPAGES) : 0) |
           (tree->uvmalloc ? OPERATION_BIT(OP_UVMALLOC) : 0) |
           (tree->uvmdealloc ? OPERATION_BIT(OP_UVMDEALLOC) : 0) |
           (tree->uvmcopy ? OPERATION_BIT(OP_UVMCOPY) : 0);
}

static void unmap(uint64_t root, uint64_t address, uint64_t pages, bool frees)
{
    if (pages)
        xv6_tree.uvmunmap(root, address,
                          xv6_tree.uvmunmap_counts_bytes ? pages * FRAME_SIZE : pages, frees);
}

static bool map_new_page(uint64_t root, uint64_t address, int flags)
{
    uint64_t frame = xv6_tree.kalloc();
    if (!frame)
        return false;
    host_fill((void *)frame, 0, FRAME_SIZE);
    if (xv6_tree.mappages(root, address, FRAME_SIZE, frame, flags) == 0)
        return true;
    xv6_tree.kfree(frame);
    return false;
}

// A mappages that fails may keep its first leaves, which its caller must remove.
static bool map(uint64_t root, const uint64_t *operands)
{
    uint64_t address = operands[0], pages = operands[1] / FRAME_SIZE, done = 0;
    bool own = operands[2] == PHYSICAL_NEW;
    if (!own && xv6_tree.mappages(root, address, operands[1], operands[2], (int)operands[3]) == 0)
        return true;
    while (done < pages && (own ? map_new_page(root, address + done * FRAME_SIZE, (int)operands[3])
                                : xv6_leaf(root, address + done * FRAME_SIZE) != 0))
        done++;
    if (own && done == pages)
        return true;
    unmap(root, address, done, own);
    return false;
}

static bool succeeds(const struct kernel_call *call, struct kernel_reply *reply)
{
    uint64_t *root = &roots[call->space - FIRST_TABLE_SPACE];
    const uint64_t *operands = call->operands;
    switch (call->operation) {
    case OP_UVMCREATE:
        reply->root = *root = xv6_tree.uvmcreate();
        return *root != 0;
    case OP_MAPPAGES:
        return map(*root, operands);
    case OP_UVMALLOC:
        return xv6_tree.uvmalloc(*root, operands[0], operands[1],
                                 (int)(operands[2] & (ENTRY_W | ENTRY_X))) != 0 ||
               operands[1] == 0;
    case OP_UVMDEALLOC:
        xv6_tree.uvmdealloc(*root, operands[0], operands[1]);
        return true;
    case OP_UVMUNMAP:
        unmap(*root, operands[0], operands[1], operands[2]);
        return true;
    case OP_UVMCOPY:
        return xv6_tree.uvmcopy(*root, roots[call->other - FIRST_TABLE_SPACE], operands[0]) == 0;
    default:
        xv6_tree.uvmfree(*root, operands[0]);
        return true;
    }
}

void xv6_table_call(const struct kernel_call *call, struct kernel_reply *reply)
{
    xv6_become(xv6_hart()->reaper);
    if (call->request == REQUEST_FAULT)
        reply->outcome = OUTCOME_KILLED; // the fault handler serves only processes
    else if (call->operation == OP_UVMFREE && !call->operands[0] && xv6_cannot_free_nothing)
        reply->outcome = OUTCOME_SKIPPED;
    else if (!succeeds(call, reply))
        reply->outcome = OUTCOME_ERROR;
}

uint64_t xv6_table_root(unsigned space)
{
    return roots[space - FIRST_TABLE_SPACE];
}

uint64_t xv6_leaf(uint64_t root, uint64_t address)
{
    enum {
        INDEX_BITS = 9
    };
    uint64_t table = root;
    for (uint64_t span = xv6_constants.maxva >> (INDEX_BITS - 1);; span >>= INDEX_BITS) {
        uint64_t entry = ((const uint64_t *)table)[address / span % (1 << INDEX_BITS)];
        if (!(entry & ENTRY_V) || entry & ENTRY_RWX || span == FRAME_SIZE)
            return entry & ENTRY_V ? entry : 0;
        table = ENTRY_FRAME(entry);
    }
}
