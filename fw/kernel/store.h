// Files, in the kernel's own memory. There are no folders. Each file is in one piece, so exec takes
// its image where it lies.
#pragma once

#include "thread.h"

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
intptr_t store_read(struct stored_file *file, size_t offset, const struct thread *thread,
                    uaddr_t to, size_t length);

// Returns the length; or -1, perhaps after some pages, for a bad address, a full store or an offset
// past the end.
intptr_t store_write(struct stored_file *file, size_t offset, const struct thread *thread,
                     uaddr_t from, size_t length);

// For mapping it. A mapping holds a reference of its own.
struct vm_file *store_vm_file(struct stored_file *file);

// The core's exec, with the file as its image, into a space that does not exist.
enum vm_status store_exec(struct stored_file *file, struct space *space,
                          const char *const *arguments, struct user_start *start);
