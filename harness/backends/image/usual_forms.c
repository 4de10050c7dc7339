// A section here is left out if the tree lacks a name in it, or if it declares the call with
// another number of parameters than `arity`. Sections for one call are tried in their order.
#include "backends/image/usual_forms.h"

#include <string.h>

#define WITHOUT_BUFFERS                                                                            \
    "[fork]\n[exit]\n[wait]\n[kill]\n[getpid]\n[sbrk]\n[close]\n"                                  \
    "[sleep]\n[sleep]\ncall = pause\n[sleep]\ncall = yield\n"

static const char like_xv6[] =
    WITHOUT_BUFFERS "[exec]\n[pipe]\n[open]\n[read]\n[write]\n[unlink]\n";

static const char with_slices[] =
    WITHOUT_BUFFERS "[exec]\narguments = slice path, slice argv, slice nothing\n"
                    "[pipe]\narguments = slice address\n"
                    "[open]\narguments = slice path, flags\n"
                    "[read]\narguments = descriptor, slice address\n"
                    "[write]\narguments = descriptor, slice address\n"
                    "[unlink]\narguments = slice path\n";

#define LINUX_PROTECTIONS "read = 1\nwrite = 2\nexecute = 4\n"

// Teaching kernels take the numbers, and often simpler arguments. Their mmap is told where to map.
static const char like_linux[] =
    "[fork]\ncall = clone\narguments = 17\n"
    "[wait]\ncall = wait4\narguments = -1, address\n"
    "[exec]\ncall = execve\n"
    "[sleep]\ncall = sched_yield\n"
    "[sbrk]\ncall = brk\narguments = break\n"
    "[sbrk]\ncall = brk\narguments = change\n"
    "[pipe]\ncall = pipe2\n"
    "[open]\ncall = openat\narguments = -100, path, flags, 0666\ncreate = 0x40\n"
    "[open]\ncall = openat\narguments = -100, path, flags, 0666\ncreate = 0x200\n"
    "[open]\ncall = openat\ncreate = 0x200\n"
    "[exit]\n[getpid]\n[read]\n[write]\n[close]\n"

    "[protect]\ncall = mprotect\n" LINUX_PROTECTIONS "[mmap]\n" LINUX_PROTECTIONS
    "shared = 1\nprivate = 2\nanonymous = 0x20\n"
    "[mmap]\narguments = place|0x10000000, length, protection\nerrors = nonzero\n" LINUX_PROTECTIONS
    "shared = none\nprivate = none\nanonymous = none\n"
    "[munmap]\n";

static const char beyond_xv6[] =
    // The kernel in fw/ takes the bits of an entry.
    "[protect]\nread = 2\nwrite = 4\nexecute = 8\n"
    "[protect]\ncall = mprotect\narity = 3\n"
    "[forbid-writes]\ncall = mprotect\narity = 2\n"
    "[allow-writes]\ncall = munprotect\narity = 2\n"
    "[forbid-writes]\ncall = mprotect\narity = 2\narguments = address, pages\n"
    "[allow-writes]\ncall = munprotect\narity = 2\narguments = address, pages\n"

    // Some courses add the first argument to a fixed base, so two mappings need two values.
    "[mmap]\narity = 6\n"
    "[mmap]\narity = 6\narguments = place, length, protection, flags, descriptor, offset\n"
    "[munmap]\narity = 2\n"
    "[munmap]\narity = 1\narguments = address\n"

    "[shmget]\narity = 3\n"
    "[shmget]\narity = 3\ncreate = 0x200\n"
    "[shmget]\narity = 2\narguments = key, length\n"
    "[shmat]\n[shmdt]\n"
    "[shmrm]\ncall = shmctl\narguments = id, IPC_RMID\n"

    "[thread]\ncall = clone\narity = 1\n"
    "[thread]\ncall = kthread_create\narity = 3\narguments = function, stack, length\n"
    "[thread-exit]\ncall = kthread_exit\n"
    "[thread-wait]\ncall = kthread_join\n"

    "[merge]\ncall = ksm\n";

const char *usual_forms_of(enum convention convention)
{
    static const char *const forms[CONVENTION_COUNT] = {[CONVENTION_UNKNOWN] = beyond_xv6,
                                                        [CONVENTION_XV6] = like_xv6,
                                                        [CONVENTION_SLICES] = with_slices,
                                                        [CONVENTION_LINUX] = like_linux};
    return forms[convention] ?: "";
}

bool usual_linux_number(const char *name, uint64_t *number)
{
    static const struct {
        const char *name;
        unsigned number;
    } calls[] = {{"openat", 56}, {"close", 57},     {"pipe2", 59},        {"read", 63},
                 {"write", 64},  {"exit", 93},      {"sched_yield", 124}, {"getpid", 172},
                 {"brk", 214},   {"munmap", 215},   {"clone", 220},       {"execve", 221},
                 {"mmap", 222},  {"mprotect", 226}, {"wait4", 260}};
    for (size_t i = 0; i < COUNT_OF(calls); i++) {
        if (strcmp(calls[i].name, name) == 0) {
            *number = calls[i].number;
            return true;
        }
    }
    return false;
}
