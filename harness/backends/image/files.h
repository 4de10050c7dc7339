// Files that vmfuzz puts on the kernel's disk, through the kernel's own open and write.
#pragma once

#include "backends/image/users.h"

enum {
    FILES_LIMIT = 24,
    FILES_PATH_SIZE = 16,
};

struct files {
    uint64_t used;                     // bytes of the disk, as far as vmfuzz can tell
    bool has_mapped_files;             // those that traces call file0 and so on
    uint64_t mapped_sizes[FILE_NAMES]; // the largest that each may have
    unsigned count;
    struct stored_file {
        char path[FILES_PATH_SIZE];
        uint64_t hash;
    } stored[FILES_LIMIT];
};

// Counts bytes that are about to be written. False if the disk may lack the room, or with an
// incident if that is too much work.
bool files_reserve(struct image *image, uint64_t bytes);

// Removes some large programs that course kernels have, as their disks are often almost full. The
// disk is a copy. False if the machine has an incident.
bool files_make_room(struct image *image, struct user *helper);

// Makes sure that the file of an exec is there. False if it cannot be, perhaps with an incident.
bool files_store(struct image *image, struct user *helper, const struct kernel_call *exec);

// The files that traces map. files_reserve_mapped is like files_reserve, for a write that may make
// one of them longer.
const char *files_path(unsigned file);
void files_store_mapped(struct image *image, struct user *helper);
bool files_reserve_mapped(struct image *image, unsigned file, uint64_t length, uint64_t offset);

// These return -1 or false if the kernel refuses, or has an incident.
int files_open(struct image *image, struct user *helper, const char *path, uint64_t flags);
bool files_write(struct image *image, struct user *helper, int descriptor, const uint8_t *bytes,
                 size_t size);

// Asks for `length` bytes once, and returns the result. It appends them to the `count` that `bytes`
// has, as far as there is room.
int64_t files_read_once(struct image *image, struct user *helper, int descriptor, size_t length,
                        uint8_t *bytes, size_t room, size_t *count);
// Reads until there are `most` bytes or the file ends. `bytes` may be NULL.
bool files_read(struct image *image, struct user *helper, int descriptor, uint8_t *bytes,
                size_t most, size_t *count);

// Has a process that no trace has changed run the program, with no arguments. False if it does not
// come back, with an incident.
bool files_exec(struct image *image, struct user *user, const char *path);
