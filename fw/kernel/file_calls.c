// The system calls on paths and descriptors.
#include "call.h"
#include "file.h"
#include "store.h"

struct file *call_file(const struct call *call, uintptr_t descriptor)
{
    return descriptor < PROCESS_DESCRIPTORS ? call->process->files[descriptor] : NULL;
}

// Takes over the reference to a file, which may be NULL. Returns its new descriptor.
static int install(struct call *call, struct file *file)
{
    for (int descriptor = 0; file && descriptor < PROCESS_DESCRIPTORS; descriptor++) {
        if (!call->process->files[descriptor]) {
            call->process->files[descriptor] = file;
            return descriptor;
        }
    }
    file_close(file);
    return FAILED;
}

static intptr_t uninstall(struct call *call, uintptr_t descriptor)
{
    struct file *file = call_file(call, descriptor);
    if (!file)
        return FAILED;
    call->process->files[descriptor] = NULL;
    file_close(file);
    return 0;
}

intptr_t call_open(struct call *call)
{
    char path[MAXPATH];
    return call_fetch_path(call, path) ? install(call, file_open(path, call->arguments[1]))
                                       : FAILED;
}

intptr_t call_close(struct call *call)
{
    return uninstall(call, call->arguments[0]);
}

intptr_t call_dup(struct call *call)
{
    return install(call, file_share(call_file(call, call->arguments[0])));
}

intptr_t call_pipe(struct call *call)
{
    struct file *reader, *writer;
    if (!file_open_pipe(&reader, &writer))
        return FAILED;
    int ends[2];
    ends[0] = install(call, reader);
    ends[1] = install(call, writer);
    if (ends[0] >= 0 && ends[1] >= 0 &&
        thread_copyout(call->thread, uaddr(call->arguments[0]), ends, sizeof ends) == VM_OK)
        return 0;
    uninstall(call, ends[0]);
    uninstall(call, ends[1]);
    return FAILED;
}

intptr_t call_unlink(struct call *call)
{
    char path[MAXPATH];
    return call_fetch_path(call, path) && store_unlink(path) ? 0 : FAILED;
}

static intptr_t transfer(struct call *call, bool writes)
{
    struct file *file = call_file(call, call->arguments[0]);
    int length = (int)call->arguments[2];
    if (!file || length < 0)
        return FAILED;
    return (writes ? file_write : file_read)(file, call, uaddr(call->arguments[1]), length);
}

intptr_t call_read(struct call *call)
{
    return transfer(call, false);
}

intptr_t call_write(struct call *call)
{
    return transfer(call, true);
}
