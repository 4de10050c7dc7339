// All that the image back end must be told about a kernel, kept in one file of the cache. Its path
// stands for the kernel as a library's does for the host back end, so other processes can open it
// and get the same kernel even if the tree has changed since.
#pragma once

#include "backends/image/binding.h"
#include "backends/image/launch/launch.h"
#include "interface/operation.h"

// Builds the tree or finds it in the cache, and gives the path of its description, which the caller
// frees. With no folder the kernel is the one in fw/; with a copy of core/, it is fw/ around that.
enum launch_status description_make(const struct launch_request *request, char **path,
                                    struct text *error);

// Whether the path is a description's, and not a library's.
bool description_is_at(const char *path);

struct description;

// NULL with an error if the file is damaged or gone.
struct description *description_open(const char *path, struct text *error);
void description_close(struct description *description);

// Whether it is the kernel in fw/, which boots in every paging mode and with either firmware.
bool description_is_core(const struct description *description);

// What to boot. A tree has one answer. For the kernel in fw/ it follows from the options' mode,
// firmware, RAM and harts, which must be chosen. It is valid until the next call. Where there is
// no OpenSBI, as for Sv32, the answer has LAUNCH_FIRMWARE_NONE whatever the options ask.
const struct launch *description_launch(struct description *description,
                                        const struct machine_options *options);

// The number of a system call such as "fork", and the value of a constant such as "O_CREATE",
// "MAXARG", "MAXPATH", "NPROC" or "SBRK_LAZY". False if the tree has none.
bool description_call(const struct description *description, const char *name, uint64_t *number);
bool description_constant(const struct description *description, const char *name, uint64_t *value);
// The constant's value, or `usual` if the tree has none.
uint64_t description_constant_or(const struct description *description, const char *name,
                                 uint64_t usual);

// The names of all its system calls, separated by spaces.
const char *description_calls(const struct description *description);

// How the tree declares a call for its programs, as "int munmap(void *, int)", or NULL; and how
// many parameters that has.
const char *description_prototype(const struct description *description, const char *name);
bool description_arity(const struct description *description, const char *name, unsigned *arity);

const struct binding *description_binding(const struct description *description);

// The user's binding file, or an empty string.
const char *description_binding_path(const struct description *description);
