#include "campaign/shared_memory.h"

#include <errno.h>
#include <stdio.h>
#include <sys/shm.h>

#define WORKER_VARIABLE "VMFUZZ_WORKER"

static size_t shared_size(unsigned slot_count)
{
    return sizeof(struct shared_memory) + slot_count * sizeof(struct slot);
}

static struct shared_memory *attach(int identifier)
{
    void *shared = identifier < 0 ? (void *)-1 : shmat(identifier, NULL, 0);
    if (shared == (void *)-1)
        fatal("cannot get the campaign's shared memory: %s", strerror(errno));
    return shared;
}

struct shared_memory *shared_create(unsigned core_count)
{
    unsigned slot_count = 2 * core_count;
    int identifier = shmget(IPC_PRIVATE, shared_size(slot_count), 0600 | SHM_NORESERVE);
    struct shared_memory *shared = attach(identifier);
    // It now goes with its last user, however that ends. Linux lets others attach until then.
    shmctl(identifier, IPC_RMID, NULL);
    shared->layout = shared_size(1);
    shared->identifier = identifier;
    shared->core_count = core_count;
    shared->slot_count = slot_count;
    for (unsigned i = 0; i < slot_count; i++)
        shared->slots[i].backend = i < core_count ? BACKEND_HOST : BACKEND_IMAGE;
    return shared;
}

void shared_destroy(struct shared_memory *shared)
{
    shmdt(shared);
}

char *shared_variable(const struct shared_memory *shared, unsigned slot)
{
    return text_format(WORKER_VARIABLE "=%d,%u", shared->identifier, slot);
}

struct shared_memory *shared_attach(struct slot **slot)
{
    char *value = getenv(WORKER_VARIABLE);
    int identifier = value ? (int)strtol(value, &value, 10) : -1;
    if (!value || *value != ',')
        fatal("this program is a part of `vmfuzz fuzz`, which starts it");
    unsigned long index = strtoul(value + 1, NULL, 10);
    struct shared_memory *shared = attach(identifier);
    if (shared->layout != shared_size(1) || index >= shared->slot_count)
        fatal("vmfuzz was rebuilt during the campaign; start it again");
    *slot = &shared->slots[index];
    return shared;
}

uint64_t shared_cases(const struct shared_memory *shared)
{
    return shared_cases_on(shared, BACKEND_HOST) + shared_cases_on(shared, BACKEND_IMAGE);
}

uint64_t shared_cases_on(const struct shared_memory *shared, enum backend_choice backend)
{
    uint64_t cases = 0;
    for (unsigned i = 0; i < shared->slot_count; i++)
        cases += shared->slots[i].backend == backend ? shared->slots[i].cases : 0;
    return cases;
}

unsigned shared_edges(const struct shared_memory *shared)
{
    bool on_host = shared_cases_on(shared, BACKEND_HOST);
    return shared->coverage[on_host ? BACKEND_HOST : BACKEND_IMAGE].edge_count;
}

void shared_copy_profile(struct kernel_profile *copy, const struct kernel_profile *profile)
{
    *copy = *profile;
    copy->helpers = copy->detected = copy->unchecked = copy->unfit = copy->boot_advice =
        copy->binding_advice = NULL;
    memset(copy->functions, 0, sizeof copy->functions);
}

static bool is_remark(const struct remark *remark, const char *text)
{
    return strncmp(remark->text, text, sizeof remark->text - 1) == 0;
}

void shared_remark(struct slot *slot, enum remark_kind kind, const char *text)
{
    struct remark *remark = slot->remarks, *last = remark + REMARK_LIMIT - 1;
    while (remark < last && remark->count && !is_remark(remark, text))
        remark++;
    if (!remark->count || kind > remark->kind) {
        remark->kind = kind;
        snprintf(remark->text, sizeof remark->text, "%s%s",
                 remark == last ? "others, such as: " : "", text);
    }
    remark->count++;
}
