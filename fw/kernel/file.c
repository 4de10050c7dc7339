#include "file.h"

#include "console.h"
#include "pipe.h"
#include "store.h"

enum {
    FILE_SLOTS = 128,
    CONSOLE_CHUNK = 256,
};

// With neither a stored file nor a pipe, it is the console.
struct file {
    unsigned references;
    bool readable, writable;
    struct stored_file *stored;
    struct pipe *pipe;
    struct hw_lock lock; // for the offset
    size_t offset;
};

static struct hw_lock table_lock; // for the references
static struct file files[FILE_SLOTS];

static void close_target(const struct file *file)
{
    if (file->stored)
        store_close(file->stored);
    if (file->pipe)
        pipe_close(file->pipe, file->writable);
}

// Gives the file a slot, or else closes what it has opened.
static struct file *add(struct file file)
{
    struct file *found = NULL;
    file.references = 1;
    hw_lock(&table_lock);
    for (struct file *slot = files; slot < files + FILE_SLOTS && !found; slot++) {
        if (!slot->references)
            found = slot;
    }
    if (found)
        *found = file;
    hw_unlock(&table_lock);
    if (!found)
        close_target(&file);
    return found;
}

struct file *file_open(const char *path, unsigned flags)
{
    struct stored_file *stored = store_open(path, flags & O_CREATE);
    if (!stored)
        return NULL;
    struct file *file = add((struct file){.readable = !(flags & O_WRONLY),
                                          .writable = flags & (O_WRONLY | O_RDWR),
                                          .stored = stored});
    if (file && flags & O_TRUNC)
        store_truncate(stored);
    return file;
}

struct file *file_open_console(void)
{
    return add((struct file){.readable = true, .writable = true});
}

bool file_open_pipe(struct file **reader, struct file **writer)
{
    struct pipe *pipe = pipe_open();
    if (!pipe)
        return false;
    *reader = add((struct file){.readable = true, .pipe = pipe});
    *writer = add((struct file){.writable = true, .pipe = pipe});
    if (*reader && *writer)
        return true;
    file_close(*reader);
    file_close(*writer);
    return false;
}

struct file *file_share(struct file *file)
{
    if (!file)
        return NULL;
    hw_lock(&table_lock);
    file->references++;
    hw_unlock(&table_lock);
    return file;
}

void file_close(struct file *file)
{
    if (!file)
        return;
    struct file closed = {0}; // a copy, since another hart may reuse the slot at once
    hw_lock(&table_lock);
    if (--file->references == 0)
        closed = *file;
    hw_unlock(&table_lock);
    close_target(&closed);
}

bool file_for_mapping(const struct file *file, struct mapping_request *request)
{
    if (!file || !file->stored || !file->readable)
        return false;
    request->file = store_vm_file(file->stored);
    request->read_only = !file->writable;
    return true;
}

// One byte at a time, which is all that a prompt needs.
static intptr_t read_console(struct call *call, uaddr_t to, size_t length)
{
    if (length == 0)
        return 0;
    int byte = console_read();
    if (byte >= 0)
        return thread_copyout(call->thread, to, &byte, 1) == VM_OK ? 1 : FAILED;
    call_prepare_to_sleep(call);
    process_release(call->process, PROCESS_READING);
    return 0;
}

// Like POSIX write, it may take less than it is given, so that no call holds a hart for long.
static intptr_t write_console(struct call *call, uaddr_t from, size_t length)
{
    char bytes[CONSOLE_CHUNK];
    length = smaller(length, sizeof bytes);
    if (thread_copyin(call->thread, bytes, from, length) != VM_OK)
        return FAILED;
    console_write(bytes, length);
    return (intptr_t)length;
}

static intptr_t transfer_stored(struct file *file, bool writes, const struct thread *thread,
                                uaddr_t address, size_t length)
{
    hw_lock(&file->lock);
    intptr_t count =
        (writes ? store_write : store_read)(file->stored, file->offset, thread, address, length);
    if (count > 0)
        file->offset += count;
    hw_unlock(&file->lock);
    return count;
}

intptr_t file_read(struct file *file, struct call *call, uaddr_t to, size_t length)
{
    if (!file->readable)
        return FAILED;
    if (file->stored)
        return transfer_stored(file, false, call->thread, to, length);
    return file->pipe ? pipe_read(file->pipe, call, to, length) : read_console(call, to, length);
}

intptr_t file_write(struct file *file, struct call *call, uaddr_t from, size_t length)
{
    if (!file->writable)
        return FAILED;
    if (file->stored)
        return transfer_stored(file, true, call->thread, from, length);
    return file->pipe ? pipe_write(file->pipe, call, from, length)
                      : write_console(call, from, length);
}
