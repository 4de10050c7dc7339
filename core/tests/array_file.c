#include "array_file.h"

#include <check.h>

static struct array_file *array_of(struct vm_file *file)
{
    return (struct array_file *)file;
}

static uint64_t array_size(struct vm_file *file)
{
    return array_of(file)->size;
}

static void array_read(struct vm_file *file, uint64_t offset, void *to, uint64_t length)
{
    if (offset + length > array_size(file))
        ck_abort_msg("a read passes the end of the file");
    memcpy(to, array_of(file)->bytes + offset, length);
}

static bool array_write(struct vm_file *file, uint64_t offset, const void *from, uint64_t length)
{
    if (offset > array_size(file))
        ck_abort_msg("a write starts past the end of the file");
    if (offset + length > ARRAY_FILE_CAPACITY)
        return false;
    memcpy(array_of(file)->bytes + offset, from, length);
    array_of(file)->size = larger(array_size(file), offset + length);
    return true;
}

static void array_truncate(struct vm_file *file)
{
    array_of(file)->size = 0;
}

static void array_hold(struct vm_file *file)
{
    array_of(file)->references++;
}

static void array_release(struct vm_file *file)
{
    if (array_of(file)->references-- == 0)
        ck_abort_msg("the core drops a reference that it does not have");
}

void array_file_start(struct array_file *file, uint64_t size)
{
    static const struct vm_file_operations operations = {array_size,     array_read, array_write,
                                                         array_truncate, array_hold, array_release};
    *file = (struct array_file){.core.operations = &operations, .size = size};
    for (uint64_t i = 0; i < size; i++)
        file->bytes[i] = 1 + i % 251;
}
