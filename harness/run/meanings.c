#include "run/action.h"

extern const struct meaning sbrk_meaning, fork_meaning, exit_meaning, sp_meaning, exec_meaning,
    touch_meaning, copy_meaning, string_meaning, protect_meaning, create_meaning, map_meaning,
    grow_meaning, unmap_meaning, table_copy_meaning, table_free_meaning, translate_meaning,
    take_meaning, reference_meaning, pressure_meaning, drain_meaning, open_meaning, close_meaning,
    read_meaning, write_meaning, mmap_meaning, munmap_meaning, shmget_meaning, shmat_meaning,
    shmdt_meaning, shmrm_meaning, lend_meaning, thread_meaning, merge_meaning;

// The back end does all, and the machine judges.
static bool prepare_watching(struct action *action)
{
    (void)action;
    return true;
}

const struct meaning *meaning_of(enum operation operation)
{
    static const struct meaning watching = {.prepare = prepare_watching};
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
        [OP_OPEN] = &open_meaning,
        [OP_CLOSE] = &close_meaning,
        [OP_MMAP] = &mmap_meaning,
        [OP_MUNMAP] = &munmap_meaning,
        [OP_READ] = &read_meaning,
        [OP_WRITE] = &write_meaning,
        [OP_SHMGET] = &shmget_meaning,
        [OP_SHMAT] = &shmat_meaning,
        [OP_SHMDT] = &shmdt_meaning,
        [OP_SHMRM] = &shmrm_meaning,
        [OP_LEND] = &lend_meaning,
        [OP_THREAD] = &thread_meaning,
        [OP_MERGE] = &merge_meaning,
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
        [OP_TYPE] = &watching,
        [OP_RUN] = &watching,
        [OP_TICK] = &watching,
    };
    return meanings[operation];
}
