// What the adapter knows of the tree that it is linked with. It includes none of the tree's
// headers, which differ too much: compile/bind.c writes `xv6_tree` from the tree's debug
// information, and constants.c fills `xv6_constants` from its macros. Freestanding.
#pragma once

#include "backends/host/host.h"
#include "backends/host/xv6/constants.h"

enum {
    XV6_POOL_FUNCTION_LIMIT = 24
};

// By its name and parameters, it allocates or frees as kalloc or kfree does.
struct xv6_pool_function {
    const char *name;
    uint64_t frames;                                    // of a block
    uint64_t (*allocate)(void);                         // its wrapper; or NULL
    uint64_t (*release)(uint64_t block, uint64_t more); // likewise
};

enum xv6_action {
    XV6_SET_SATP = 's',
    XV6_SFENCE = 'f', // of everything
    XV6_FENCE_I = 'i',
};

extern const struct xv6_tree {
    void (*main)(void);
    void (*scheduler)(void);
    uint64_t (*usertrap)(void);
    void (*release)(void *lock);
    int (*exec)(const char *path, const char *const *arguments);
    char *(*filealloc)(void);
    int (*either_copyout)(int to_user, uint64_t to, void *from, uint64_t length);
    int (*either_copyin)(void *to, int from_user, uint64_t from, uint64_t length);
    void (*kfree)(uint64_t frame);
    uint64_t (*kalloc)(void);
    struct xv6_pool_function pool_functions[XV6_POOL_FUNCTION_LIMIT];

    // Each is NULL unless the tree has it with xv6's parameters.
    uint64_t (*uvmcreate)(void);
    int (*mappages)(uint64_t root, uint64_t address, uint64_t size, uint64_t frame, int flags);
    uint64_t (*uvmalloc)(uint64_t root, uint64_t old_size, uint64_t new_size, int flags);
    uint64_t (*uvmdealloc)(uint64_t root, uint64_t old_size, uint64_t new_size);
    void (*uvmunmap)(uint64_t root, uint64_t address, uint64_t count, int frees);
    int (*uvmcopy)(uint64_t from, uint64_t to, uint64_t size);
    void (*uvmfree)(uint64_t root, uint64_t size);

    char *processes, *cpus, *devices;
    unsigned process_count, process_size, cpu_count, cpu_size, device_count, device_size;

    // Offsets of members.
    struct {
        unsigned lock, state, pid, parent, kstack, sz, pagetable, trapframe, ofile, kernel_table;
    } proc;
    struct {
        unsigned proc;
    } cpu;
    struct {
        unsigned ra;
    } context;
    struct {
        unsigned epc, sp, a0, a1, a2, a7;
    } trapframe;
    struct {
        unsigned type, readable, writable, ip, major;
    } file;
    struct {
        unsigned read, write;
    } devsw;

    // Enumerators.
    int runnable, running, zombie, device_file;

    // What the trampoline does on its way to user mode and back, as enum xv6_action. Both are NULL
    // if it could not be read.
    const char *entering, *leaving;

    bool uvmalloc_takes_flags;
    bool uvmunmap_counts_bytes;
    bool has_kernel_tables; // one for each process
    bool cannot_copy_in;    // it may read user memory through those, other than in vmcopyin.c
    const char *detected, *unchecked, *helpers;
    const char *exec_name, *fork_name, *exit_name;
} xv6_tree;

// The rest is for the generated file.

extern enum xv6_phase {
    XV6_BOOTING,
    XV6_TRYING,
    XV6_RUNNING,
} xv6_phase;

// For each of `pool_functions`, once it has been tried.
extern bool xv6_deals_in_frames[XV6_POOL_FUNCTION_LIMIT];

// Returns the block.
uint64_t xv6_note_untried_block(uint64_t block, uint64_t frames);

// Allocators must call the host from their wrapper's own frame, so that the host sees who called
// the wrapper.
#define XV6_ALLOCATOR(name, frames, watched)                                                       \
    uint64_t __real_##name(void);                                                                  \
    uint64_t __wrap_##name(void)                                                                   \
    {                                                                                              \
        if (!(watched))                                                                            \
            return xv6_note_untried_block(__real_##name(), frames);                                \
        if (!host_allocation_begin(frames))                                                        \
            return 0;                                                                              \
        uint64_t block = __real_##name();                                                          \
        host_allocation_end(block, block ? (frames) : 0);                                          \
        return block;                                                                              \
    }

// What is believed to be free during the boot is forgotten after it, so there it does no harm to
// watch a function that frees something else.
#define XV6_RELEASE(name, watched)                                                                 \
    uint64_t __real_##name(uint64_t block, uint64_t more);                                         \
    uint64_t __wrap_##name(uint64_t block, uint64_t more)                                          \
    {                                                                                              \
        if (!(watched) && xv6_phase != XV6_BOOTING)                                                \
            return __real_##name(block, more);                                                     \
        host_release_begin(block);                                                                 \
        uint64_t result = __real_##name(block, more);                                              \
        host_release_end(HOST_RELEASE_UNKNOWN);                                                    \
        return result;                                                                             \
    }

// Stands in for a function that cannot run here: it does nothing, and returns 0. Once the kernel
// has booted, that is no longer good enough for a function whose work may matter.
void xv6_missing(const char *reason);

#define XV6_IGNORED(symbol)                                                                        \
    long symbol(void)                                                                              \
    {                                                                                              \
        return 0;                                                                                  \
    }

#define XV6_PANIC(symbol, name)                                                                    \
    void symbol(void)                                                                              \
    {                                                                                              \
        host_panic(name);                                                                          \
    }

#define XV6_MISSING(symbol, name)                                                                  \
    long symbol(void)                                                                              \
    {                                                                                              \
        xv6_missing("the kernel calls " name ", which vmfuzz does not provide");                   \
        return 0;                                                                                  \
    }
