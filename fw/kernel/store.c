// The files lie one after another without gaps, so those behind a file move when its size changes.
#include "store.h"

#include "common/library.h"
#include "common/system_calls.h"

enum {
    STORE_SLOTS = 32,
    GRAIN = 512, // files start and end at multiples of it, which keeps moves rare and quick
    BUFFER_SIZE = 4 * PAGE_SIZE,
};

// It lasts as long as it has a name or a reference.
struct stored_file {
    struct vm_file core; // reads and writes go through it, so that they agree with mappings
    char name[MAXPATH];
    unsigned references;
    size_t start, size;
};

static struct hw_lock lock; // taken after any of the core's locks
static struct stored_file files[STORE_SLOTS];
static _Alignas(GRAIN) uint8_t bytes[FILE_STORE_BYTES];
static size_t used;
static unsigned readers;

// A copy may fault on a mapping of a file, so it goes through a buffer, with no vm_file locked.
static uint8_t buffers[HW_HART_LIMIT][BUFFER_SIZE];

// A reader does not keep the lock, so that the core can load programs on several harts at once.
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

// With the lock, before a change to any file's bytes.
static void await_readers(void)
{
    while (__atomic_load_n(&readers, __ATOMIC_ACQUIRE))
        continue;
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

static struct stored_file *stored(struct vm_file *core)
{
    return (struct stored_file *)core;
}

static uint64_t size_of(struct vm_file *core)
{
    hw_lock(&lock);
    size_t size = stored(core)->size;
    hw_unlock(&lock);
    return size;
}

static void read_bytes(struct vm_file *core, uint64_t offset, void *to, uint64_t length)
{
    hw_lock(&lock);
    memcpy(to, bytes + stored(core)->start + offset, length);
    hw_unlock(&lock);
}

static bool write_bytes(struct vm_file *core, uint64_t offset, const void *from, uint64_t length)
{
    struct stored_file *file = stored(core);
    hw_lock(&lock);
    bool fits = resize(file, larger(file->size, offset + length));
    if (fits)
        memcpy(bytes + file->start + offset, from, length);
    hw_unlock(&lock);
    return fits;
}

static void truncate(struct vm_file *core)
{
    hw_lock(&lock);
    resize(stored(core), 0);
    hw_unlock(&lock);
}

static void hold(struct vm_file *core)
{
    hw_lock(&lock);
    stored(core)->references++;
    hw_unlock(&lock);
}

static void release(struct vm_file *core)
{
    store_close(stored(core));
}

static const struct vm_file_operations operations = {size_of,  read_bytes, write_bytes,
                                                     truncate, hold,       release};

struct vm_file *store_vm_file(struct stored_file *file)
{
    return &file->core;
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
    if (unused) {
        unused->core.operations = &operations;
        memcpy(unused->name, name, string_length(name) + 1);
    }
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
    vm_file_truncate(&file->core);
}

intptr_t store_read(struct stored_file *file, size_t offset, const struct thread *thread,
                    uaddr_t to, size_t length)
{
    uint8_t *buffer = buffers[hw_hart()];
    size_t done = 0;
    for (size_t part = BUFFER_SIZE; part == BUFFER_SIZE; done += part) {
        part =
            vm_file_read(&file->core, offset + done, buffer, smaller(length - done, BUFFER_SIZE));
        if (thread_copyout(thread, uaddr_add(to, done), buffer, part) != VM_OK)
            return -1;
    }
    return (intptr_t)done;
}

intptr_t store_write(struct stored_file *file, size_t offset, const struct thread *thread,
                     uaddr_t from, size_t length)
{
    uint8_t *buffer = buffers[hw_hart()];
    for (size_t done = 0, part; done < length; done += part) {
        part = smaller(length - done, BUFFER_SIZE);
        if (thread_copyin(thread, buffer, uaddr_add(from, done), part) != VM_OK ||
            !vm_file_write(&file->core, offset + done, buffer, part))
            return -1;
    }
    return (intptr_t)length;
}

enum vm_status store_exec(struct stored_file *file, struct space *space,
                          const char *const *arguments, struct user_start *start)
{
    vm_file_write_back(&file->core, 0, UINT64_MAX); // a shared mapping may have newer bytes
    begin_reading();
    enum vm_status status = exec(space, bytes + file->start, file->size, arguments, start);
    end_reading();
    return status;
}
