// How each of the system calls that vmfuzz knows is made on one kernel. That is written in the form
// of a binding file (docs/binding.md): by vmfuzz for the usual calls, and by the user for others.
#pragma once

#include "base/memory.h"
#include "base/text.h"

#include <stdint.h>

struct description;

// binding.c lists what each takes, in the order of `request.arguments`.
enum call {
    CALL_FORK,
    CALL_EXIT,
    CALL_WAIT,
    CALL_EXEC,
    CALL_KILL,
    CALL_GETPID,
    CALL_SLEEP,
    CALL_SBRK,
    CALL_PIPE,
    CALL_OPEN,
    CALL_READ,
    CALL_WRITE,
    CALL_CLOSE,
    CALL_UNLINK,
    CALL_PROTECT, // from here on, a call is used only once a trial has confirmed it
    CALL_FORBID_WRITES,
    CALL_ALLOW_WRITES,
    CALL_MMAP,
    CALL_MUNMAP,
    CALL_SHMGET,
    CALL_SHMAT,
    CALL_SHMDT,
    CALL_SHMRM,
    CALL_LEND,
    CALL_THREAD,
    CALL_THREAD_EXIT,
    CALL_THREAD_WAIT,
    CALL_MERGE,
    CALL_COUNT
};

enum {
    CALL_ARGUMENTS = 6,
    FORM_NAME_SIZE = 48,
};

// How a kernel numbers its calls and takes their arguments.
enum convention {
    CONVENTION_UNKNOWN,
    CONVENTION_XV6,
    CONVENTION_SLICES, // xv6's calls, but a buffer or a string is the address of a pair of words
    CONVENTION_LINUX,
    CONVENTION_NONE, // it has no calls that vmfuzz could make
    CONVENTION_COUNT
};

// The kernel's own values for the bits of a protection or of flags.
enum flag {
    FLAG_READ,
    FLAG_WRITE,
    FLAG_EXECUTE,
    FLAG_SHARED,
    FLAG_PRIVATE,
    FLAG_ANONYMOUS,
    FLAG_POPULATE,
    FLAG_CREATE,
    FLAG_READ_ONLY,
    FLAG_NEW_FILE,
    FLAG_COUNT
};

// One way in which a call may be made.
struct form {
    enum call call;
    char name[FORM_NAME_SIZE]; // the kernel's own; empty for `call = none`
    uint64_t number;
    struct term {
        uint64_t constant;
        int parameter; // whose value is or-ed to that, or -1
        bool in_pages, is_descriptor, is_slice;
    } arguments[CALL_ARGUMENTS];
    enum convention convention; // CONVENTION_UNKNOWN for one that is not tied to any
    bool has_slices;
    bool fails_with_zero;    // as well as with a small negative number
    bool succeeds_with_zero; // in place of the address that it was told to use
    bool has_flag[FLAG_COUNT];
    uint64_t flags[FLAG_COUNT]; // 0 for one that it lacks
    unsigned line;              // of its section in the user's file, or 0
};

struct binding {
    VECTOR(struct form) forms; // in the order in which to try them
    bool is_posix;
    enum convention convention; // as the file says, or as the names of the tree's calls suggest
};

// Reads the user's file, whose text may be empty, and adds the usual forms of the calls that it
// does not have. An error reads "PATH:LINE: cause".
bool binding_read(struct binding *binding, const struct description *description, const char *path,
                  const char *text, struct text *error);
void binding_free(struct binding *binding);

// The name of the call's section.
const char *binding_section(enum call call);

// Whether the kernel is given this parameter, such as "length", in some way.
bool form_passes(const struct form *form, const char *parameter);

// Appends a section that passes everything in the usual order, for a user to correct.
void binding_print_start(enum call call, const char *name, struct text *out);
