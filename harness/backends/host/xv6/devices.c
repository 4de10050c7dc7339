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
    if (xv6_phase != XV6_BOOTING)
        host_unsupported(reason);
    host_note_stand_in(reason);
}

// The boot goes on after it, or a mistake that the real kernel survives would hide all others.
void __ubsan_handle_out_of_bounds(const void *description, uint64_t index)
{
    (void)description, (void)index;
    if (xv6_phase != XV6_BOOTING)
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
    if (xv6_phase == XV6_TRYING)
        xv6_sightings.looked_up = true;
    // Only the first lookup is of the path as it came. The kernel may then try other folders.
    if (hart->call->operation == OP_COPYINSTR && hart->reply->outcome != OUTCOME_OK)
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

// The arguments are a flag for a user's address, the address and the length. In the course of 2019
// the file comes before them, and its address is never 1.
static int transfer(enum operation operation, const uint64_t *arguments)
{
    const struct kernel_call *call = xv6_hart()->call;
    arguments += (int)arguments[0] != 1;
    uint64_t address = arguments[1], length = (uint32_t)arguments[2];
    if (call->operation != operation || (int)arguments[0] != 1 || length != call->operands[1])
        host_unsupported("a device is not given the process's own address and length");
    if (xv6_phase == XV6_TRYING) {
        xv6_sightings.device_address = address;
        return xv6_sightings.device_result;
    }
    int result = operation == OP_COPYOUT
                     ? xv6_tree.either_copyout(true, address, call->buffer, length)
                     : xv6_tree.either_copyin(call->buffer, true, address, length);
    return result < 0 ? -1 : (int)length;
}

static int read_device(uint64_t first, uint64_t second, uint64_t third, uint64_t fourth)
{
    return transfer(OP_COPYOUT, (uint64_t[]){first, second, third, fourth});
}

static int write_device(uint64_t first, uint64_t second, uint64_t third, uint64_t fourth)
{
    return transfer(OP_COPYIN, (uint64_t[]){first, second, third, fourth});
}

void xv6_open_device(struct process *process, int descriptor)
{
    typedef __typeof__(read_device) device_function;
    short major = (short)(xv6_tree.device_count - 1); // the least likely to be in use
    char *device = xv6_tree.devices + major * xv6_tree.device_size, *file = xv6_tree.filealloc();
    if (!file)
        host_unsupported("filealloc has no file for the first process");
    MEMBER(int, file, xv6_tree.file.type) = xv6_tree.device_file;
    MEMBER(char, file, xv6_tree.file.readable) = 1;
    MEMBER(char, file, xv6_tree.file.writable) = 1;
    MEMBER(void *, file, xv6_tree.file.ip) = only_inode;
    MEMBER(short, file, xv6_tree.file.major) = major;
    MEMBER(device_function *, device, xv6_tree.devsw.read) = read_device;
    MEMBER(device_function *, device, xv6_tree.devsw.write) = write_device;
    (&PROC(char *, process, ofile))[descriptor] = file;
}
