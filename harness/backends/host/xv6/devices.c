// Stands in for the console, the disk and the string functions. The file system holds one file: the
// image of the exec in progress.
#include "backends/host/xv6/adapter.h"

enum {
    INODE_WORDS = 128
};

_Noreturn void __wrap_panic(const char *message);
void __ubsan_handle_out_of_bounds(const void *description, uint64_t index);
void *__wrap_memset(void *to, int byte, unsigned length);
void *__wrap_memmove(void *to, const void *from, unsigned length);
void *__wrap_memcpy(void *to, const void *from, unsigned length);
void *__wrap_namei(const char *path);
void *__wrap_idup(void *inode);
int __wrap_readi(void *inode, int to_user, uint64_t to, unsigned offset, unsigned length);

static uint64_t only_inode[INODE_WORDS];

void xv6_missing(const char *reason)
{
    if (xv6_booted)
        host_unsupported(reason);
}

// Boot goes on, or a slip that the real kernel survives would hide all else.
void __ubsan_handle_out_of_bounds(const void *description, uint64_t index)
{
    (void)description, (void)index;
    if (xv6_booted)
        host_wild_access("indexed an array out of its bounds");
}

void __wrap_panic(const char *message)
{
    host_panic(message);
}

void *__wrap_memset(void *to, int byte, unsigned length)
{
    host_fill(to, byte, length);
    return to;
}

void *__wrap_memmove(void *to, const void *from, unsigned length)
{
    host_copy(to, from, length);
    return to;
}

void *__wrap_memcpy(void *to, const void *from, unsigned length)
    __attribute__((alias("__wrap_memmove")));

// What a sanitizer pass may turn the compiler's own copies into.
void *__asan_memset(void *to, int byte, unsigned length) __attribute__((alias("__wrap_memset")));
void *__asan_memcpy(void *to, const void *from, unsigned length)
    __attribute__((alias("__wrap_memmove")));
void *__asan_memmove(void *to, const void *from, unsigned length)
    __attribute__((alias("__wrap_memmove")));

// The path of an open is the result of a copyinstr step.
static void receive_string(const char *path, const struct xv6_hart *hart)
{
    for (uint64_t i = 0; i < hart->call->operands[1] && i < xv6_constants.path_limit; i++) {
        hart->call->buffer[i] = (uint8_t)path[i];
        if (path[i] == 0) {
            hart->reply->outcome = OUTCOME_OK;
            hart->reply->value = i;
            return;
        }
    }
}

void *__wrap_namei(const char *path)
{
    const struct xv6_hart *hart = xv6_hart();
    if (hart->call->operation == OP_COPYINSTR)
        receive_string(path, hart);
    return hart->call->operation == OP_EXEC && hart->call->image ? only_inode : NULL;
}

void *__wrap_idup(void *inode)
{
    return inode;
}

int __wrap_readi(void *inode, int to_user, uint64_t to, unsigned offset, unsigned length)
{
    (void)inode;
    const struct kernel_call *call = xv6_hart()->call;
    if (call->operation != OP_EXEC)
        host_unsupported("the kernel reads a file outside exec");
    if (offset > call->image_size || offset + length < offset)
        return 0;
    if (length > call->image_size - offset)
        length = (unsigned)(call->image_size - offset);
    if (!to_user)
        host_copy((void *)to, call->image + offset, length);
    else if (xv6_tree.either_copyout(to_user, to, (void *)(call->image + offset), length) < 0)
        return -1;
    return (int)length;
}

static int read_device(int to_user, uint64_t address, int length)
{
    uint8_t *bytes = xv6_hart()->call->buffer;
    return xv6_tree.either_copyout(to_user, address, bytes, (uint64_t)length) < 0 ? -1 : length;
}

static int write_device(int from_user, uint64_t address, int length)
{
    uint8_t *bytes = xv6_hart()->call->buffer;
    return xv6_tree.either_copyin(bytes, from_user, address, (uint64_t)length) < 0 ? -1 : length;
}

void xv6_open_device(struct process *process, int descriptor)
{
    typedef int device_function(int is_user, uint64_t address, int length);
    short major = (short)(xv6_tree.device_count - 1); // the least likely to be in use
    char *device = xv6_tree.devices + major * xv6_tree.device_size, *file = xv6_tree.filealloc();
    if (!file)
        host_panic("filealloc has no file for the first process");
    MEMBER(int, file, xv6_tree.file.type) = xv6_tree.device_file;
    MEMBER(char, file, xv6_tree.file.readable) = 1;
    MEMBER(char, file, xv6_tree.file.writable) = 1;
    MEMBER(void *, file, xv6_tree.file.ip) = only_inode;
    MEMBER(short, file, xv6_tree.file.major) = major;
    MEMBER(device_function *, device, xv6_tree.devsw.read) = read_device;
    MEMBER(device_function *, device, xv6_tree.devsw.write) = write_device;
    (&PROC(char *, process, ofile))[descriptor] = file;
}
