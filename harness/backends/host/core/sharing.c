#include "sharing.h"

#include "calls.h"

#if __has_include("thread.h")

#include "backends/host/files.h"
#include "thread.h"

static struct file {
    struct vm_file vm;
    uint64_t holds;
    struct kept_file kept;
} files[FILE_NAMES];

// At its first clone a space moves here from `core_spaces`, as it may outlive its name.
static struct space threaded_spaces[PROCESS_LIMIT];
static bool is_taken[PROCESS_LIMIT];
static struct hw_lock places_lock;
static struct thread threads[SPACE_LIMIT]; // for the processes in those spaces

static struct file *file_of(struct vm_file *vm)
{
    return (struct file *)vm;
}

static uint64_t file_size(struct vm_file *vm)
{
    return file_of(vm)->kept.size;
}

static void file_read(struct vm_file *vm, uint64_t offset, void *to, uint64_t length)
{
    if (kept_file_read(&file_of(vm)->kept, offset, to, length) != length)
        host_panic("a read past the end of a file");
}

static bool file_write(struct vm_file *vm, uint64_t offset, const void *from, uint64_t length)
{
    return offset + length <= FILE_SIZE_LIMIT &&
           kept_file_write(&file_of(vm)->kept, offset, from, length) == length;
}

static void file_hold(struct vm_file *vm)
{
    file_of(vm)->holds++;
}

// The core does not hold the file's lock here, so another hart may be taking a reference.
static void file_release(struct vm_file *vm)
{
    hw_lock(&vm->lock);
    if (file_of(vm)->holds-- == 0)
        host_panic("a file was released more often than it was held");
    hw_unlock(&vm->lock);
}

void core_offer_sharing(struct kernel_profile *profile)
{
    profile->process_operations |= OPERATION_BIT(OP_OPEN) | OPERATION_BIT(OP_CLOSE) |
                                   OPERATION_BIT(OP_MMAP) | OPERATION_BIT(OP_MUNMAP) |
                                   OPERATION_BIT(OP_READ) | OPERATION_BIT(OP_WRITE) |
                                   OPERATION_BIT(OP_THREAD);
    profile->has.coherent_files = true;
    profile->sharing = (struct kernel_sharing){
        .mapping_kinds = MAPPING_ALL_KINDS, .mapping_limit = MAPPING_LIMIT, .threads_part = true};
    profile->functions[OP_MMAP] = "space_mmap";
    profile->functions[OP_MUNMAP] = "space_munmap";
    profile->functions[OP_READ] = "vm_file_read";
    profile->functions[OP_WRITE] = "vm_file_write";
    profile->functions[OP_THREAD] = "thread_clone";
}

void core_start_sharing(void)
{
    static const struct vm_file_operations operations = {.size = file_size,
                                                         .read = file_read,
                                                         .write = file_write,
                                                         .hold = file_hold,
                                                         .release = file_release};
    for (unsigned name = 0; name < FILE_NAMES; name++) {
        files[name].vm.operations = &operations;
        kept_file_start(&files[name].kept, name);
    }
}

// A page that allows any access at all can also be read, as in fw/.
static enum vm_status map(const struct thread *thread, const struct kernel_call *call,
                          struct kernel_reply *reply)
{
    const uint64_t *operands = call->operands;
    struct mapping_request request = {.size = operands[1],
                                      .permissions = operands[2] ? operands[2] | PTE_R : 0,
                                      .shared = operands[3],
                                      .file =
                                          operands[4] < FILE_NAMES ? &files[operands[4]].vm : NULL,
                                      .read_only = !(call->descriptor & DESCRIPTOR_WRITES),
                                      .offset = operands[5]};
    uaddr_t address = uaddr(0);
    enum vm_status status =
        kept_file_can_be_mapped(call) ? thread_mmap(thread, &request, &address) : VM_DENIED;
    reply->value = address.value;
    return status;
}

static enum vm_status start_thread(const struct kernel_call *call, struct kernel_reply *reply)
{
    struct thread *parent = &threads[call->space];
    if (!parent->space) {
        unsigned place = 0;
        hw_lock(&places_lock);
        while (is_taken[place])
            place++;
        is_taken[place] = true;
        hw_unlock(&places_lock);
        threaded_spaces[place] = core_spaces[call->space];
        core_spaces[call->space] = (struct space){0};
        *parent = thread_first(&threaded_spaces[place]);
    }
    enum vm_status status = thread_clone(parent, &threads[call->other]);
    reply->value = threads[call->other].trapframe_address.value;
    if (status != VM_OK && !call->has_threads) { // it stays a process like any other
        core_spaces[call->space] = *parent->space;
        *parent->space = (struct space){0};
        is_taken[parent->space - threaded_spaces] = false;
        *parent = (struct thread){0};
    }
    return status;
}

static void end_thread(struct thread *thread)
{
    bool *place = &is_taken[thread->space - threaded_spaces];
    if (thread_exit(thread))
        *place = false;
}

static enum vm_status copy(const struct thread *thread, const struct kernel_call *call,
                           struct kernel_reply *reply)
{
    uaddr_t address = uaddr(call->operands[0]);
    uint32_t exit_status = WAIT_STATUS;
    if (call->operation == OP_WAIT)
        return thread_copyout(thread, address, &exit_status, sizeof exit_status);
    if (call->operation == OP_COPYOUT)
        return thread_copyout(thread, address, call->buffer, call->operands[1]);
    if (call->operation == OP_COPYIN)
        return thread_copyin(thread, call->buffer, address, call->operands[1]);
    enum vm_status status =
        thread_copyinstr(thread, (char *)call->buffer, address, call->operands[1]);
    reply->value = status == VM_OK ? core_string_length(call) : 0;
    return status;
}

static enum vm_status step_of_thread(struct thread *thread, const struct kernel_call *call,
                                     struct kernel_reply *reply)
{
    const uint64_t *operands = call->operands;
    enum vm_status status = VM_OK;
    uaddr_t old_end;
    switch (call->operation) {
    case OP_SBRK:
        status = thread_sbrk(thread, (int64_t)operands[0], operands[1], &old_end);
        reply->value = old_end.value;
        reply->size = old_end.value + (status == VM_OK ? operands[0] : 0);
        return status;
    case OP_FORK:
        status = thread_fork(thread, &core_spaces[call->other]);
        reply->root = core_spaces[call->other].table.root.value;
        reply->size = core_spaces[call->other].end.value;
        return status;
    case OP_EXIT:
        end_thread(thread);
        return VM_OK;
    case OP_PROTECT:
        return thread_protect(thread, uaddr(operands[0]), operands[1], operands[2]);
    case OP_MMAP:
        return map(thread, call, reply);
    case OP_MUNMAP:
        return thread_munmap(thread, uaddr(operands[0]), operands[1]);
    case OP_THREAD:
        return start_thread(call, reply);
    case OP_SP:
    case OP_OPEN:
    case OP_CLOSE:
        return VM_OK;
    default:
        return copy(thread, call, reply);
    }
}

static enum vm_status step_on_file(const struct kernel_call *call, struct kernel_reply *reply)
{
    const uint64_t *operands = call->operands;
    struct file *file = &files[operands[0]];
    if (call->operation == OP_WRITE)
        return vm_file_write(&file->vm, operands[1], call->buffer, operands[2]) ? VM_OK
                                                                                : VM_NO_ROOM;
    reply->value = vm_file_read(&file->vm, 0, call->buffer, operands[1]);
    reply->holds = file->holds;
    return VM_OK;
}

bool core_call_sharing(const struct kernel_call *call, struct kernel_reply *reply)
{
    struct thread *thread = &threads[call->space];
    enum operation operation = call->operation;
    if (operation == OP_READ || operation == OP_WRITE) {
        core_answer(step_on_file(call, reply), reply);
    } else if (!call->has_threads) {
        if (operation <= OP_SP || operation >= OP_UVMCREATE)
            return false;
        struct thread only = thread_first(&core_spaces[call->space]);
        core_answer(step_of_thread(&only, call, reply), reply);
    } else if (call->request == REQUEST_FAULT) {
        if (thread_fault(thread, uaddr(call->operands[0]), core_access_of(call)) != VM_OK) {
            end_thread(thread);
            reply->outcome = OUTCOME_KILLED;
        }
    } else if (operation == OP_EXEC) {
        core_call(call, reply); // into a space that does not exist
        if (reply->outcome == OUTCOME_OK)
            end_thread(thread);
    } else {
        core_answer(step_of_thread(thread, call, reply), reply);
    }
    return true;
}

struct table_switch core_switch(unsigned space)
{
    return threads[space].space ? thread_switch(&threads[space])
                                : uvmswitch(&core_spaces[space].table);
}

#else

void core_offer_sharing(struct kernel_profile *profile)
{
    (void)profile;
}

void core_start_sharing(void)
{
}

bool core_call_sharing(const struct kernel_call *call, struct kernel_reply *reply)
{
    (void)call, (void)reply;
    return false;
}

struct table_switch core_switch(unsigned space)
{
    return uvmswitch(&core_spaces[space].table);
}

#endif
