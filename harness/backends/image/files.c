#include "backends/image/files.h"

#include "backends/image/image.h"

#include <stdio.h>
#include <string.h>

enum {
    FILE_OVERHEAD = 4096, // a last block, an indirect one, and a share of the folder
    BYTES_PER_UNIT = 8,   // of work
};

bool files_reserve(struct image *image, uint64_t bytes)
{
    struct machine *machine = &image->machine;
    if (bytes > image->limits.disk_room - MINIMUM(image->files.used, image->limits.disk_room) ||
        !machine_spend(machine, bytes / BYTES_PER_UNIT))
        return false;
    machine->work -= bytes / BYTES_PER_UNIT; // the instructions are counted as they run
    image->files.used += bytes;
    return true;
}

int files_open(struct image *image, struct user *helper, const char *path, uint64_t flags)
{
    bool returned =
        calls_put(image, helper, users_page(helper), path, strlen(path) + 1) &&
        calls_make(image, helper, &(struct request){CALL_OPEN, {users_page(helper), flags}});
    return returned ? (int)helper->result : -1;
}

bool files_make_room(struct image *image, struct user *helper)
{
    static const char *const paths[] = {"usertests", "grind", "stressfs"};
    for (size_t i = 0; i < COUNT_OF(paths) && calls_has(&image->calls, CALL_UNLINK); i++)
        if (!calls_put(image, helper, users_page(helper), paths[i], strlen(paths[i]) + 1) ||
            !calls_make(image, helper, &(struct request){CALL_UNLINK, {users_page(helper)}}))
            return false;
    return true;
}

bool files_write(struct image *image, struct user *helper, int descriptor, const uint8_t *bytes,
                 size_t size)
{
    for (size_t done = 0; done < size; done += helper->result) {
        size_t part = MINIMUM(size - done, USER_BUFFER_SIZE);
        if (!calls_put(image, helper, users_page(helper), bytes + done, part) ||
            !calls_make(image, helper,
                        &(struct request){CALL_WRITE, {descriptor, users_page(helper), part}}) ||
            helper->result <= 0)
            return false;
    }
    return true;
}

int64_t files_read_once(struct image *image, struct user *helper, int descriptor, size_t length,
                        uint8_t *bytes, size_t room, size_t *count)
{
    uint64_t page = users_page(helper);
    if (!calls_put(image, helper, page, "", 1) ||
        !calls_make(image, helper, &(struct request){CALL_READ, {descriptor, page, length}}))
        return -1;
    int64_t result = helper->result;
    size_t kept = result > 0 && *count < room ? MINIMUM((size_t)result, room - *count) : 0;
    if (kept && !calls_get(image, helper, page, bytes + *count, kept))
        return -1;
    *count += MAXIMUM(result, 0);
    return result;
}

bool files_read(struct image *image, struct user *helper, int descriptor, uint8_t *bytes,
                size_t most, size_t *count)
{
    int64_t result = 1;
    while (result > 0 && *count < most)
        result =
            files_read_once(image, helper, descriptor, MINIMUM(most - *count, USER_BUFFER_SIZE),
                            bytes, bytes ? most : 0, count);
    return result >= 0;
}

static bool create(struct image *image, struct user *helper, const char *path, const uint8_t *bytes,
                   size_t size)
{
    int descriptor = files_open(image, helper, path, calls_create_flags(&image->calls));
    bool is_whole = descriptor >= 0 && files_write(image, helper, descriptor, bytes, size);
    if (descriptor >= 0 && !image_has_stopped(image))
        calls_make(image, helper, &(struct request){CALL_CLOSE, {descriptor}});
    return is_whole && !image_has_stopped(image);
}

const char *files_path(unsigned file)
{
    static const char *const paths[FILE_NAMES] = {"/file0", "/file1", "/file2"};
    return paths[file];
}

void files_store_mapped(struct image *image, struct user *helper)
{
    uint8_t bytes[FILE_SIZE_LIMIT];
    for (unsigned file = 0; file < FILE_NAMES; file++) {
        image->files.mapped_sizes[file] = file_first_size(file);
        for (size_t offset = 0; offset < file_first_size(file); offset++)
            bytes[offset] = file_first_byte(file, offset);
        if (!create(image, helper, files_path(file), bytes, file_first_size(file)))
            return;
    }
    image->files.has_mapped_files = true;
}

// A file cannot have holes, so what lies far past its end is never written.
bool files_reserve_mapped(struct image *image, unsigned file, uint64_t length, uint64_t offset)
{
    uint64_t *size = &image->files.mapped_sizes[file];
    uint64_t end = offset > *size ? 0 : offset + MINIMUM(length, 2 * FILE_SIZE_LIMIT);
    if (end > *size && !files_reserve(image, end - *size))
        return false;
    *size = MAXIMUM(*size, end);
    return true;
}

bool files_store(struct image *image, struct user *helper, const struct kernel_call *exec)
{
    struct files *files = &image->files;
    const char *path = exec->path;
    uint64_t hash = exec->image_hash, size = exec->image_size;
    for (unsigned i = 0; i < files->count; i++)
        if (strcmp(files->stored[i].path, path) == 0)
            return files->stored[i].hash == hash;
    if (files->count == FILES_LIMIT || !files_reserve(image, size + FILE_OVERHEAD))
        return false;
    struct stored_file *file = &files->stored[files->count++];
    *file = (struct stored_file){.hash = ~hash}; // until it is whole
    snprintf(file->path, sizeof file->path, "%s", path);
    if (!create(image, helper, path, exec->image, size))
        return false;
    file->hash = hash;
    return true;
}

bool files_exec(struct image *image, struct user *user, const char *path)
{
    char block[2 * FILES_PATH_SIZE] = {0}; // an empty list of arguments, and the path
    uint64_t page = users_page(user);
    snprintf(block + FILES_PATH_SIZE, FILES_PATH_SIZE, "%s", path);
    return calls_put(image, user, page, block, sizeof block) &&
           calls_make(image, user, &(struct request){CALL_EXEC, {page + FILES_PATH_SIZE, page}});
}
