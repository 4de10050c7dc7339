#include "run/action.h"

extern const struct meaning sbrk_meaning, fork_meaning, exit_meaning, sp_meaning, exec_meaning,
    touch_meaning, copy_meaning, string_meaning, protect_meaning, create_meaning, map_meaning,
    grow_meaning, unmap_meaning, table_copy_meaning, table_free_meaning, translate_meaning,
    take_meaning, reference_meaning, pressure_meaning, drain_meaning;

const struct meaning *meaning_of(enum operation operation)
{
    static const struct meaning *const meanings[OPERATION_COUNT] = {
        [OP_SBRK] = &sbrk_meaning,
        [OP_LOAD] = &touch_meaning,
        [OP_STORE] = &touch_meaning,
        [OP_FETCH] = &touch_meaning,
        [OP_COPYIN] = &copy_meaning,
        [OP_COPYOUT] = &copy_meaning,
        [OP_COPYINSTR] = &string_meaning,
        [OP_FORK] = &fork_meaning,
        [OP_EXEC] = &exec_meaning,
        [OP_EXIT] = &exit_meaning,
        [OP_WAIT] = &copy_meaning,
        [OP_PROTECT] = &protect_meaning,
        [OP_SP] = &sp_meaning,
        [OP_UVMCREATE] = &create_meaning,
        [OP_MAPPAGES] = &map_meaning,
        [OP_UVMALLOC] = &grow_meaning,
        [OP_UVMRESERVE] = &grow_meaning,
        [OP_UVMDEALLOC] = &unmap_meaning,
        [OP_UVMUNMAP] = &unmap_meaning,
        [OP_UVMCOPY] = &table_copy_meaning,
        [OP_UVMCLEAR] = &protect_meaning,
        [OP_UVMFREE] = &table_free_meaning,
        [OP_FREEWALK] = &table_free_meaning,
        [OP_WALKADDR] = &translate_meaning,
        [OP_KALLOC] = &take_meaning,
        [OP_KSHARE] = &reference_meaning,
        [OP_KFREE] = &reference_meaning,
        [OP_PRESSURE] = &pressure_meaning,
        [OP_DRAIN] = &drain_meaning,
    };
    return meanings[operation];
}
