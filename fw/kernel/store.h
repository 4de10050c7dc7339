// Files, in the kernel's own memory. There are no folders. Each file is in one piece, so a read or
// a write is a single copyout or copyin, and exec takes its image where it lies.
#pragma once

#include "space.h"

struct stored_file;

// The name that a path stands for: all that follows its leading slashes.
const char *store_name(const char *path);

// Returns a reference for store_close to drop, or NULL. A path is at most MAXPATH bytes with its
// NUL.
struct stored_file *store_open(const char *path, bool creates);
void store_close(struct stored_file *file);

bool store_unlink(const char *path);
void store_truncate(struct stored_file *file);

// Returns the count, which is short at the end of the file, or -1 for a bad address.
intptr_t store_read(struct stored_file *file, size_t offset, struct table *table, uaddr_t to,
                    size_t length);

// Returns the length; or -1, with the size as it was, for a bad address, a full store or an offset
// past the end.
intptr_t store_write(struct stored_file *file, size_t offset, struct table *table, uaddr_t from,
                     size_t length);

// The core's exec, with the file as its image.
enum vm_status store_exec(struct stored_file *file, struct space *space,
                          const char *const *arguments, struct user_start *start);
