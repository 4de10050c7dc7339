// The parts that conf/options.mk can add. The Makefile defines SWAP, DEMAND, SHM, THREADS and HEAP
// as 0 or 1, so that the compiler drops each call of a part that is not built.
#pragma once

#include "memlayout.h"
#include "proc.h"

// Whether anyone but a process itself can change its table, perhaps while it runs.
#define SHARED_TABLES (SWAP || THREADS)

// Holds the memory lock to the end of the block, if there is any need for one.
#if SHARED_TABLES
#define HOLD_MEMORY() __attribute__((cleanup(unlock_memory), unused)) int held = lock_memory()
#else
#define HOLD_MEMORY()
#endif

// Each thread has its trapframe in one of the top pages.
#if THREADS
#undef USERTOP
#define USERTOP (TRAMPOLINE - NPROC * PGSIZE)
#endif

// Whoever finds the allocator empty makes room. Only kalloc.c and swap.c see the real function.
#if SWAP
#define kalloc() kalloc_or_evict()
#endif

// demand.c
struct proghdr;
int demand_defer(struct program *program, struct inode *file, const struct proghdr *header,
                 int permissions);
void demand_copy(const struct program *from, struct program *to);
void demand_close(struct program *program);
void demand_cut(struct program *program, uint64 limit);
int demand_fault(struct proc *process, uint64 page);

// exclusion.c and doorbell.S
int lock_memory(void);
void unlock_memory(const int *held);
void stop_users(struct space *space);
void leave_user_mode(struct proc *process);
void enter_user_mode(struct proc *process);
void doorbell(void);

// heap.c and name.c
void *kmalloc(uint64 size);
void kmfree(void *object);
void name_set(struct proc *process, const char *path);
void name_inherit(const struct proc *parent, struct proc *child);
void name_drop(struct proc *process);

// shm.c and protect.c
uint64 sys_shmget(void), sys_shmat(void), sys_shmdt(void), sys_shmctl(void), sys_mprotect(void);

// swap.c
void *kalloc_or_evict(void);
void swap_admit(pagetable_t table, uint64 page);
void swap_note_use(pagetable_t table, uint64 page, pte_t *entry);
int swap_in(pagetable_t table, uint64 page, pte_t *entry);
void swap_share(pte_t entry);
void swap_forget(pagetable_t table, uint64 start, uint64 limit);

// thread.c
uint64 sys_clone(void);
void thread_detach(struct proc *thread);
void thread_share_break(struct proc *thread);
