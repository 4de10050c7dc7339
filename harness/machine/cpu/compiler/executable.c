#include "machine/cpu/compiler/executable.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    ALIGNMENT = 32,
};

// Writing past `ulimit -f` would end the process with a signal.
static bool may_fill_chunk(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur >= EXECUTABLE_CHUNK_BYTES;
}

// It must not take the number of a standard stream that is closed, and so receive its output.
static int create_file(void)
{
    int file = memfd_create("vmfuzz-code", MFD_CLOEXEC);
    if (file < 0 || file > STDERR_FILENO)
        return file;
    int moved = fcntl(file, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    close(file);
    return moved;
}

static bool add_chunk(struct executable *memory)
{
    int file = may_fill_chunk() ? create_file() : -1;
    if (file < 0)
        return false;
    void *chunk = mmap(NULL, EXECUTABLE_CHUNK_BYTES, PROT_READ | PROT_EXEC, MAP_SHARED, file, 0);
    if (chunk == MAP_FAILED) {
        close(file);
        return false;
    }
    if (memory->count)
        close(memory->file);
    memory->chunks[memory->count++] = chunk;
    memory->file = file;
    memory->used = ALIGNMENT; // UBSan reads the bytes before a function that it calls
    memory->writer = getpid();
    return true;
}

void *executable_add(struct executable *memory, const uint8_t *code, size_t length)
{
    bool has_room = memory->count && memory->used + length <= EXECUTABLE_CHUNK_BYTES &&
                    memory->writer == getpid();
    if (memory->is_refused || (!has_room && memory->count == EXECUTABLE_CHUNKS))
        return NULL;
    memory->is_refused = (!has_room && !add_chunk(memory)) ||
                         pwrite(memory->file, code, length, memory->used) != (ssize_t)length;
    if (memory->is_refused)
        return NULL;
    uint8_t *start = memory->chunks[memory->count - 1] + memory->used;
    memory->used += (length + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    return start;
}

void executable_clear(struct executable *memory)
{
    if (memory->count)
        close(memory->file);
    while (memory->count)
        munmap(memory->chunks[--memory->count], EXECUTABLE_CHUNK_BYTES);
}
