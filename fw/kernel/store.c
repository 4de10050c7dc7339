// The files lie one after another without gaps, so those behind a file move when its size changes.
#include "store.h"

#include "common/library.h"
#include "common/system_calls.h"
#include "hart.h"

enum {
    STORE_SLOTS = 32,
    GRAIN = 512, // files start and end at multiples of it, which keeps moves rare and quick
};

// It lasts as long as it has a name or a reference.
struct stored_file {
    char name[MAXPATH];
    unsigned references;
    size_t start, size;
};

static struct hw_lock lock;
static struct stored_file files[STORE_SLOTS];
static _Alignas(GRAIN) uint8_t bytes[FILE_STORE_BYTES];
static size_t used;
static unsigned readers;

// A reader does not keep the lock, so that the core can load or copy out on several harts at once.
static void begin_reading(void)
{
    hw_lock(&lock);
    __atomic_fetch_add(&readers, 1, __ATOMIC_RELAXED);
    hw_unlock(&lock);
}

static void end_reading(void)
{
    __atomic_fetch_sub(&readers, 1, __ATOMIC_RELEASE);
}

// With the lock, before a change to any file's bytes. A reader may be waiting for this hart's
// fence.
static void await_readers(void)
{
    while (__atomic_load_n(&readers, __ATOMIC_ACQUIRE))
        hart_answer();
}

static size_t room_for(size_t size)
{
    return (size + GRAIN - 1) / GRAIN * GRAIN;
}

// With the lock. The bytes that it adds hold junk.
static bool resize(struct stored_file *file, size_t size)
{
    await_readers();
    if (file->size == 0)
        file->start = used;
    size_t old_end = file->start + room_for(file->size), new_end = file->start + room_for(size);
    if (used - old_end + new_end > sizeof bytes)
        return false;
    if (new_end != old_end)
        memmove(bytes + new_end, bytes + old_end, used - old_end);
    for (struct stored_file *other = files; other < files + STORE_SLOTS; other++) {
        if (other->size && other->start > file->start)
            other->start += new_end - old_end;
    }
    used += new_end - old_end;
    file->size = size;
    return true;
}

const char *store_name(const char *path)
{
    while (*path == '/')
        path++;
    return path;
}

static bool is_unused(const struct stored_file *file)
{
    return !file->name[0] && !file->references;
}

// With the lock.
static struct stored_file *find(const char *name, bool creates)
{
    struct stored_file *unused = NULL;
    for (struct stored_file *file = files; *name && file < files + STORE_SLOTS; file++) {
        if (string_equal(file->name, name))
            return file;
        if (creates && !unused && is_unused(file))
            unused = file;
    }
    if (unused)
        memcpy(unused->name, name, string_length(name) + 1);
    return unused;
}

struct stored_file *store_open(const char *path, bool creates)
{
    hw_lock(&lock);
    struct stored_file *file = find(store_name(path), creates);
    if (file)
        file->references++;
    hw_unlock(&lock);
    return file;
}

void store_close(struct stored_file *file)
{
    hw_lock(&lock);
    file->references--;
    if (is_unused(file))
        resize(file, 0);
    hw_unlock(&lock);
}

bool store_unlink(const char *path)
{
    hw_lock(&lock);
    struct stored_file *file = find(store_name(path), false);
    if (file)
        file->name[0] = '\0';
    if (file && is_unused(file))
        resize(file, 0);
    hw_unlock(&lock);
    return file;
}

void store_truncate(struct stored_file *file)
{
    hw_lock(&lock);
    resize(file, 0);
    hw_unlock(&lock);
}

intptr_t store_read(struct stored_file *file, size_t offset, struct table *table, uaddr_t to,
                    size_t length)
{
    begin_reading();
    offset = smaller(offset, file->size);
    length = smaller(length, file->size - offset);
    enum vm_status status = copyout(table, to, bytes + file->start + offset, length);
    end_reading();
    return status == VM_OK ? (intptr_t)length : -1;
}

intptr_t store_write(struct stored_file *file, size_t offset, struct table *table, uaddr_t from,
                     size_t length)
{
    hw_lock(&lock);
    size_t old_size = file->size;
    bool written = offset <= old_size && length <= sizeof bytes &&
                   resize(file, offset + length > old_size ? offset + length : old_size) &&
                   copyin(table, bytes + file->start + offset, from, length) == VM_OK;
    if (!written)
        resize(file, old_size);
    hw_unlock(&lock);
    return written ? (intptr_t)length : -1;
}

enum vm_status store_exec(struct stored_file *file, struct space *space,
                          const char *const *arguments, struct user_start *start)
{
    begin_reading();
    enum vm_status status = exec(space, bytes + file->start, file->size, arguments, start);
    end_reading();
    return status;
}
