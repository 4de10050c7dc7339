// Threads: tasks that share a space, and may run in it on several harts at once.
//
// Each call here takes the space's lock, and otherwise does what its namesake in space.h, mmap.h,
// vm.h or tlb.h does. From its first clone until it ends, a space may be used only through these
// calls, or between thread_lock and thread_unlock. They ask for remote fences while they hold the
// lock; hw.h says what that takes.
//
// When a call returns, no hart can use what it took away, and all harts agree on each page's frame.
// A hart may still fault on what it added, and thread_fault then succeeds.
//
// To replace its program, a thread execs into a space that does not exist, and then exits.
#pragma once

#include "mmap.h"
#include "tlb.h"

struct thread {
    struct space *space;
    paddr_t trapframe;
    uaddr_t trapframe_address; // in the space; the trampoline must use it in place of TRAPFRAME
};

// The one thread of a space that exec or fork has just made.
struct thread thread_first(struct space *space);

// Adds a thread with a copy of the parent's trapframe, in the highest free one of the THREAD_LIMIT
// pages below the trampoline. VM_NO_ROOM if trapframes and the heap fill all of those; otherwise it
// needs one frame.
enum vm_status thread_clone(const struct thread *parent, struct thread *child);

// Frees its trapframe. The last thread also ends the space, and gets true.
bool thread_exit(struct thread *thread);

// The child has one thread, with a copy of this one's trapframe.
enum vm_status thread_fork(const struct thread *parent, struct space *child);

// It also gives the break as it was, whether or not it succeeds.
enum vm_status thread_sbrk(const struct thread *thread, int64_t change, bool lazy,
                           uaddr_t *old_end);

enum vm_status thread_protect(const struct thread *thread, uaddr_t address, uint64_t size,
                              unsigned permissions);
enum vm_status thread_mmap(const struct thread *thread, const struct mapping_request *request,
                           uaddr_t *address);
enum vm_status thread_munmap(const struct thread *thread, uaddr_t address, uint64_t size);
enum vm_status thread_fault(const struct thread *thread, uaddr_t address, unsigned access);
enum vm_status thread_copyout(const struct thread *thread, uaddr_t to, const void *from,
                              uint64_t length);
enum vm_status thread_copyin(const struct thread *thread, void *to, uaddr_t from, uint64_t length);
enum vm_status thread_copyinstr(const struct thread *thread, char *to, uaddr_t from,
                                uint64_t limit);
struct table_switch thread_switch(const struct thread *thread);

struct space *thread_lock(const struct thread *thread);
void thread_unlock(const struct thread *thread);
