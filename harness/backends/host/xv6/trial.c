// Tries each operation once before any trace runs, to see that it does what this adapter believes.
// One that does not is left out. Whether the kernel does it well is for the rules to say, so a
// crash in a system call fails no trial: the first trace will have it as a finding.
#include "backends/host/xv6/adapter.h"

enum {
    COPY_LENGTH = 7,
    LARGE_PROCESS = 1 << 20, // well past the pages that a swapping kernel keeps resident
};

static const char trial_path[] = "/trial";

struct xv6_sightings xv6_sightings;

// What the trials are given.
struct setting {
    const struct kernel_call *first_exec;
    uint64_t scratch; // unused bytes on the stack of p0
};

static struct kernel_reply ask(struct kernel_call call)
{
    struct kernel_reply reply = {0};
    xv6_serve(&call, &reply);
    return reply;
}

static void put(uint64_t address, const void *bytes, uint64_t length)
{
    xv6_become(xv6_process(0));
    xv6_tree.either_copyout(true, address, (void *)bytes, length);
}

static uint32_t get_word(uint64_t address)
{
    uint32_t word = 0;
    xv6_become(xv6_process(0));
    xv6_tree.either_copyin(&word, true, address, sizeof word);
    return word;
}

static const char *try_copy(const struct setting *setting, enum operation operation)
{
    struct kernel_call call = {.operation = operation, .operands = {setting->scratch, COPY_LENGTH}};
    xv6_sightings = (struct xv6_sightings){.device_result = COPY_LENGTH};
    bool succeeded = ask(call).outcome == OUTCOME_OK;
    if (xv6_sightings.device_address != setting->scratch)
        return "the system call does not reach a device with the process's address";
    xv6_sightings.device_result = -1;
    if (!succeeded || ask(call).outcome == OUTCOME_OK)
        return "the system call does not return what the device returned";
    return NULL;
}

static const char *try_read(const void *setting)
{
    return try_copy(setting, OP_COPYOUT);
}

static const char *try_write(const void *setting)
{
    return try_copy(setting, OP_COPYIN);
}

static bool starts_with(const uint8_t *text, const char *start)
{
    while (*start && *text == (uint8_t)*start)
        text++, start++;
    return !*start;
}

// The path is the end of `trial_path`. Wrong bytes may be the copy's fault, but not the right ones
// in another place.
static const char *try_path(const struct setting *setting, unsigned skipped)
{
    uint8_t found[64] = {0};
    const char *path = trial_path + skipped;
    xv6_sightings.looked_up = false;
    put(setting->scratch, trial_path, sizeof trial_path);
    ask((struct kernel_call){.operation = OP_COPYINSTR,
                             .operands = {setting->scratch + skipped, sizeof found - 1},
                             .buffer = found});
    if (!xv6_sightings.looked_up)
        return "open does not take every path to namei";
    for (const uint8_t *rest = found + 1; *path && *rest; rest++)
        if (starts_with(rest, path))
            return "open changes a path before it takes it to namei";
    return NULL;
}

static const char *try_open(const void *setting)
{
    return try_path(setting, 0) ?: try_path(setting, 1) ?: try_path(setting, sizeof trial_path - 1);
}

static const char *try_exec(const void *context)
{
    const struct setting *setting = context;
    struct kernel_call call = *setting->first_exec;
    call.operands[0] = setting->scratch + sizeof(uint64_t);
    call.operands[1] = setting->scratch;
    put(call.operands[0], trial_path, sizeof trial_path);
    put(call.operands[1], &(uint64_t){0}, sizeof(uint64_t));
    xv6_sightings.looked_up = false;
    struct kernel_reply reply = ask(call);
    if (!xv6_sightings.looked_up)
        return "the system call does not take its path to namei";
    // The image has a page of text, and then one of data.
    bool loaded = reply.outcome != OUTCOME_OK || (xv6_leaf(reply.root, reply.entry) &&
                                                  xv6_leaf(reply.root, reply.entry + FRAME_SIZE));
    return loaded ? NULL : "it leaves the program on the disk, to be read at a fault";
}

static bool grow(uint64_t size)
{
    return ask((struct kernel_call){.operation = OP_SBRK, .operands = {size}}).outcome ==
           OUTCOME_OK;
}

// sbrk(0) returns where the kernel itself takes the break to be.
static bool size_is_the_break(void)
{
    struct process *process = xv6_process(0);
    return !grow(0) || SAVED(process, a0) == PROC(uint64_t, process, sz);
}

static const char *try_sbrk(const void *setting)
{
    (void)setting;
    struct process *process = xv6_process(0);
    uint64_t start = PROC(uint64_t, process, sz);
    bool agrees = size_is_the_break();
    if (agrees && grow(1) && PROC(uint64_t, process, sz) == start + FRAME_SIZE)
        return "it moves the break by whole pages only";
    return agrees && size_is_the_break() ? NULL
                                         : "the break that it returns is not `sz` in struct proc";
}

static const char *try_fork(const void *setting)
{
    (void)setting;
    ask((struct kernel_call){.operation = OP_FORK, .other = 1});
    return NULL;
}

static const char *try_exit(const void *setting)
{
    (void)setting;
    ask((struct kernel_call){.operation = OP_EXIT});
    return NULL;
}

// A status that does not arrive says something about wait only if a plain copy does arrive.
static const char *try_wait(const void *context)
{
    uint64_t place = ((const struct setting *)context)->scratch, beside = place + sizeof place;
    put(beside, &(uint32_t){WAIT_STATUS}, sizeof(uint32_t));
    if (get_word(beside) != WAIT_STATUS)
        return NULL;
    bool stored = ask((struct kernel_call){.operation = OP_WAIT, .operands = {place}}).outcome ==
                      OUTCOME_OK &&
                  get_word(place) == WAIT_STATUS;
    return stored ? NULL : "it does not return the child's id and store its status as xv6's does";
}

static const char *try_fault(const void *setting)
{
    (void)setting;
    uint64_t past_break = PROC(uint64_t, xv6_process(0), sz) + FRAME_SIZE;
    ask((struct kernel_call){REQUEST_FAULT, OP_LOAD, .operands = {past_break}});
    return NULL;
}

static const char *try_large_process(const void *setting)
{
    struct process *process = xv6_process(0);
    uint64_t start = PROC(uint64_t, process, sz);
    if (!grow(LARGE_PROCESS))
        return NULL;
    for (uint64_t page = start; page < start + LARGE_PROCESS; page += FRAME_SIZE) {
        struct kernel_call fault = {REQUEST_FAULT, OP_STORE, .operands = {page}};
        if (!xv6_leaf(PROC(uint64_t, process, pagetable), page) && ask(fault).outcome != OUTCOME_OK)
            return NULL;
    }
    return try_fork(setting);
}

static const struct trial {
    const char *subject;
    const char *(*run)(const void *setting);
    uint64_t needed, left_out; // operations: for it to be made at all, and if it fails
} trials[] = {
#define OF(operation) OPERATION_BIT(operation), OPERATION_BIT(operation)
    {"copyout, by read", try_read, OF(OP_COPYOUT)},
    {"copyin, by write", try_write, OF(OP_COPYIN)},
    {"copyinstr, by open", try_open, OF(OP_COPYINSTR)},
    {"sbrk", try_sbrk, OF(OP_SBRK)},
    {"fork", try_fork, OF(OP_FORK)},
    {"exec", try_exec, OF(OP_EXEC)},
    {"exit", try_exit, OF(OP_EXIT)},
    {"wait", try_wait, OF(OP_WAIT)},
    // Smaller steps are still worth taking, and each that gets this far ends without a verdict.
    {"page faults", try_fault, OPERATION_BIT(OP_EXIT), 0},
    {"large processes", try_large_process, OPERATION_BIT(OP_SBRK) | OPERATION_BIT(OP_FORK), 0},
};

void xv6_try_system_calls(struct kernel_profile *profile, const struct kernel_call *first_exec,
                          const struct kernel_reply *first_reply)
{
    struct setting setting = {first_exec, (first_reply->stack_pointer - 64) & -UINT64_C(16)};
    for (size_t i = 0; i < sizeof trials / sizeof trials[0]; i++) {
        const struct trial *trial = &trials[i];
        if ((profile->process_operations & trial->needed) != trial->needed)
            continue;
        struct host_trial result = host_try(trial->run, &setting);
        if (!result.failure || result.crashed)
            continue;
        profile->process_operations &= ~trial->left_out;
        host_note_unfit(trial->subject, result.failure);
    }
}
