// What a kernel promises, and the calls that it is asked to carry out. Freestanding.
#pragma once

#include "interface/operation.h"

#include <stdbool.h>
#include <stddef.h>

// Address spaces are numbered: processes first, then the tables of table-level steps.
enum {
    FIRST_TABLE_SPACE = PROCESS_LIMIT,
    SPACE_LIMIT = PROCESS_LIMIT + TABLE_LIMIT,
    SPAN_LIMIT = 8,
    KERNEL_STACK_LIMIT = 8,
    KNOWN_WORDS_SIZE = 640,
};

struct kernel_span {
    uint64_t start, end; // empty if they are equal
};

// What a kernel may promise beyond what every kernel must do. The core promises all of it. Where
// one is missing, vmfuzz asks only what xv6 does.
struct kernel_capabilities {
    bool any_machine; // it boots in every paging mode, and on any size and layout of RAM

    // The allocator.
    bool reported_pool; // all usable RAM is in it, and every issue and release is reported
    bool no_own_frames; // after the boot, the kernel keeps only frames that some table has
    bool junk_fills;    // it fills each frame that it issues or frees

    // Tables.
    bool bare_user_tables;       // they map nothing of the kernel's but the trap pages
    bool described_kernel_table; // it maps all RAM, and just what the profile says
    bool largest_pages;          // a map uses the largest pages that fit
    bool least_permissions;      // a page gets no permission that was not asked for
    bool skips_holes;            // a call costs by the pages that are mapped, not by its range

    // Calls.
    bool checked_requests; // a bad request gets its documented error or panic, on a table too
    bool error_codes;      // a refusal says which kernel_error it is
    bool full_rollback;    // a call that fails keeps no table that it added
    bool precise_break;    // sbrk fails only out of range or of memory; the last page is all usable
    bool precise_copies;   // they take any address and length, and go as far as they may
    bool sound_loader;     // exec takes exactly the sound images, and arguments that fit
    bool kept_trapframe;   // it starts as zeroes, is copied by fork and is kept by exec

    // Mappings.
    bool coherent_files; // mappings, reads and writes of a file agree at every moment
};

// What a kernel has been seen to offer for sharing memory and for mapping files.
struct kernel_sharing {
    uint8_t mapping_kinds; // MAPPING_KIND bits
    uint8_t protections; // a bit for each set of ENTRY_R, W and X that a `protect` system call can
                         // ask for; 0 if that is the core's own, or no system call
    unsigned mapping_limit;   // mappings that must be possible, with each piece of one counted
    bool may_refuse_mappings; // its mmap is not the usual one, so no request is known to be legal
    bool unmaps_whole;        // its munmap takes no length
    bool maps_at_break;       // a new mapping or attachment moves the break past itself
    bool protects_writes;     // `protect` changes only the right to write

    bool finds_segments;     // by a key, so that shmget can name one that exists
    bool attaches_read_only; // if it is asked to
    bool attaches_over_heap; // a segment takes the place of pages that the process has
    bool forks_segments;     // a child shares those that its parent has attached

    bool threads_part; // a thread may end or exec, and leave the others running
};

#define MAPPING_KIND(of_file, shared) (1U << (2 * !(of_file) + !!(shared)))
#define MAPPING_ALL_KINDS 0xfU
#define PROTECTION_BIT(permissions) (1U << ((permissions) / ENTRY_R))

// What the kernel promises. The model asks for this much and no more.
struct kernel_profile {
    // describe() fills these.
    struct machine_options options;          // as they will really be, with every field chosen
    struct kernel_span ram[SPAN_LIMIT];      // ascending
    struct kernel_span reserved[SPAN_LIMIT]; // firmware's part of it: never to be touched
    struct kernel_span text, data;           // where the kernel's image would lie in RAM
    bool ram_at_real_address;                // the kernel uses physical addresses as pointers

    uint64_t process_operations; // OPERATION_BITs of what a process can do
    uint64_t table_operations;   // and of the steps on tN and fN; pressure and drain are implied

    uint64_t maxva;
    uint64_t trampoline, trapframe; // their addresses in a process, or 0 if it has none
    uint64_t break_limit;    // the highest legal break; the harness lowers it below any other
                             // page that it finds at the top of the first process
    uint64_t promised_break; // a heap or an image past it may be refused; 0 for no such limit
    uint64_t sbrk_limit;     // the largest change of one sbrk; longer ones go in several calls
    unsigned process_limit;  // live processes that must be possible; fork may fail past it
    unsigned argument_limit; // arguments that exec must take
    unsigned string_limit;   // copyinstr reads at most this many bytes; 0 for no limit
    unsigned largest_block;  // the allocator issues blocks of up to this many frames whenever it
                             // has an aligned run; 0 if it promises nothing

    struct kernel_capabilities has;
    struct kernel_sharing sharing;
    uint64_t resident_limit;    // a process with more pages than this makes it evict some; or 0
    uint64_t swap_pages;        // about how many it can evict, if that is known
    bool ignores_segment_flags; // the loader maps every segment readable, writable and executable
    bool varies_layout;         // two execs of one program may put its parts in different places
    bool inherits_program; // p0 is a copy of one of the kernel's own processes, as there is no exec
    bool adds_pages_freely;       // and may then get pages that it does not have, below its stack
    bool is_watched;              // it runs only its own programs, and takes OPERATIONS_OF_WATCHING
    char words[KNOWN_WORDS_SIZE]; // then: some that those programs know, with a space after each
    bool has_own_calls; // they are not xv6's, so it is no failure that one of those is missing
    bool keeps_program; // what comes of a break below the start of the heap is not known
    bool keeps_files;   // exec's image goes onto a disk, so each needs a path of its own
    bool arguments_from_user; // exec reads its path and arguments from the process's memory
    bool sparse_tables;       // table-level steps may leave holes; xv6's uvmcopy and uvmfree cannot
    bool clones_tables; // uvmcopy takes no size: it makes a new table, like fork, of all pages
    bool never_frees;   // a bump allocator: nothing is a leak, and drain does not apply
    bool panics_without_memory; // so pressure and fail= do not apply
    bool takes_interrupts;      // a step can have the timer fire in its course
    bool switches_tables; // REQUEST_ENTER and REQUEST_LEAVE write satp and fence for themselves;
                          // if not, the harness does both, with a full fence
    const char *functions[OPERATION_COUNT]; // the function to blame for a wrong answer, if it is
                                            // not named as the operation is
    const char *first_image;     // the text after `exec` that makes p0; NULL for "default"
    const char *switch_function; // likewise for a bad switch of tables
    const char *helpers;        // functions that only serve others, so that their caller is blamed:
                                // "walk kalloc ...", separated by spaces
    const char *detected;       // lines for people: what kind of kernel this is
    const char *boot_advice;    // what to do if it does not boot; NULL for the usual
    const char *binding_advice; // lines for people: how to have more of it exercised; or NULL
    const char *unchecked;      // lines for people: what vmfuzz does not exercise in it

    // boot() fills these.
    const char *unfit;    // a sentence on why this back end cannot judge the kernel, or NULL
    uint64_t kernel_root; // the kernel's own table, or 0 if there is none to check
    struct kernel_span bookkeeping;       // usable RAM that the allocator kept for itself
    struct kernel_span constants, device; // for `described_kernel_table`
    struct kernel_span kernel_stacks[KERNEL_STACK_LIMIT]; // some; each must have a guard below it
};

enum kernel_request {
    REQUEST_STEP,  // the call's operation; never load, store, fetch, pressure or drain
    REQUEST_ENTER, // about to run user code of the space
    REQUEST_LEAVE, // that code has trapped
    REQUEST_FAULT, // with a page fault: operation is OP_LOAD, OP_STORE or OP_FETCH, operand 0 the
                   // address. Reply ok to have it retried, or killed.
    REQUEST_START_HART, // once for each hart but 0, after boot; only with `switches_tables`
};

// What a task may do with a file. With neither, it does not have it open.
enum {
    DESCRIPTOR_READS = 1,
    DESCRIPTOR_WRITES = 2,
};

// A step with its operands resolved to numbers, as interface/operation.h lists them, except that:
//   kshare, kfree  operand 0 is the physical address
//   uvmfree        operand 0 is the end of the pages mapped densely from 0 (xv6's size)
//   uvmunmap       operand 2 is 1 if the pages are the table's own, 0 if they are foreign
//   exec           with `arguments_from_user`, operands 0 and 1 are the user addresses of the path
//                  and of argv
//   open           operand 2 is a page that the process may write, for the path
//   munmap         operand 2 is 1 if every page is mapped, and by one mmap
//   shmget         operand 2 is the key, and operand 3 is 1 if the segment should be new
//   shmat          operand 3 is its size; with `attaches_over_heap`, operand 4 is the address
//   shmdt          operand 1 is the size, and operand 2 the segment
//   thread         operand 0 is a page that the process may write, for a stack
//   read           operand 1 is the room in the buffer
struct kernel_call {
    enum kernel_request request;
    enum operation operation;
    unsigned hart;
    unsigned space, other;
    uint64_t operands[OPERAND_LIMIT];
    bool has_threads;   // other tasks run in the same space, or once did
    uint8_t descriptor; // mmap: DESCRIPTOR_ bits, for a back end that keeps no descriptors
    uint8_t *buffer;    // copyout: LENGTH bytes to send; copyin, copyinstr: room for LENGTH or MAX

    const uint8_t *image; // exec: the file, or NULL if it is missing
    size_t image_size;
    uint64_t image_hash; // with `keeps_files`
    const char *path;    // where the kernel is told that it is
    unsigned argument_count;
    const char *const *arguments; // ends with NULL
};

enum kernel_error {
    KERNEL_ERROR_UNKNOWN, // all that a kernel without `error_codes` need say
    KERNEL_ERROR_MEMORY,
    KERNEL_ERROR_INVALID,
    KERNEL_ERROR_EXISTS,
    KERNEL_ERROR_ADDRESS,
    KERNEL_ERROR_FORMAT,
    KERNEL_ERROR_TOO_LONG,
};

// A reply starts as zeroes. OUTCOME_SKIPPED says that the request is outside the kernel's contract,
// and nothing has changed. A process that is killed or exits is fully gone when the call returns.
struct kernel_reply {
    enum outcome outcome;
    enum kernel_error error;
    // kalloc, walkaddr: the physical address. copyinstr: the string's length. sbrk: the old break.
    // mmap, shmat, lend: the address. read: the file's size. thread: where its trapframe is, or 0.
    uint64_t value;
    uint64_t root; // boot, exec, fork, uvmcreate: the new table's physical address
    // boot, exec, fork (of the child), sbrk: the break now, also after an error. With
    // `maps_at_break`, likewise after a step that adds or removes a mapping.
    uint64_t size;
    uint64_t holds; // read: the references that the kernel has to the file, if that is known
    uint64_t entry, stack_pointer, argument_count, argument_vector; // boot, exec: pc, sp, a0, a1
};
