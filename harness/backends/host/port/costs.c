// What a port's operations cost, where that is far more than their requests suggest. It is found
// out at the boot, so that the harness can count it, and say why the kernel is slow.
#include "backends/host/port/adapter.h"

#define FAR (UINT64_C(1) << 30)
#define LEAST_FAR (UINT64_C(1) << 28)
#define MOST_PAGES_SCANNED (UINT64_C(1) << 27)

enum {
    MEASUREMENTS = 3,
    MANY_TABLES = 8,
    MANY_PAGES = 2048,
};

static const double LEAST_SECONDS_PER_PAGE = 1e-9;

static bool fork_scans, destroy_scans;
// The highest address that each space has ever reached. It is kept only if one of the two scans.
static uint64_t highest[SPACE_LIMIT];

void vmfuzz_note_reach(unsigned space, uint64_t end)
{
    if ((fork_scans || destroy_scans) && highest[space] < end)
        highest[space] = end;
}

static void pay_for_scan(unsigned space)
{
    uint64_t pages = highest[space] / FRAME_SIZE;
    if (pages > MOST_PAGES_SCANNED)
        host_unsupported("the kernel would go through too many pages: set the port's .user_end");
    host_expect_loop(pages);
}

void vmfuzz_pay_for_fork(unsigned parent, unsigned child)
{
    if (fork_scans)
        pay_for_scan(parent);
    if (fork_scans || destroy_scans)
        highest[child] = highest[parent];
}

void vmfuzz_pay_for_destroy(unsigned space)
{
    if (destroy_scans)
        pay_for_scan(space);
    if (fork_scans || destroy_scans)
        highest[space] = 0;
}

struct experiment {
    enum operation operation; // on a table with one page
    uint64_t address;         // of that page
};

static void call_on_table(enum operation operation, uint64_t first, uint64_t second, uint64_t third)
{
    struct kernel_call call = {.operation = operation,
                               .space = FIRST_TABLE_SPACE,
                               .other = FIRST_TABLE_SPACE + 1,
                               .operands = {first, second, third, USER_DATA}};
    struct kernel_reply reply = {0};
    vmfuzz_serve(&call, &reply);
    if (reply.outcome != OUTCOME_OK)
        host_unsupported("the port does not take this step");
}

static const char *run_experiment(const void *context)
{
    const struct experiment *experiment = context;
    uint64_t address = experiment->address;
    call_on_table(OP_UVMCREATE, 0, 0, 0);
    if (vmfuzz_port.map)
        call_on_table(OP_MAPPAGES, address, FRAME_SIZE, PHYSICAL_NEW);
    else
        call_on_table(OP_UVMALLOC, address, address + FRAME_SIZE, USER_DATA);
    call_on_table(experiment->operation, 0, 0, 0);
    return NULL;
}

// The clock is noisy, so the difference must be there every time.
static bool scans(enum operation operation)
{
    struct kernel_span user = vmfuzz_machine.user;
    uint64_t room = user.end - user.start - FRAME_SIZE, distance = room < FAR ? room : FAR;
    for (unsigned i = 0; distance >= LEAST_FAR && i < MEASUREMENTS; i++) {
        double near = host_try(run_experiment, &(struct experiment){operation, user.start}).seconds;
        double far =
            host_try(run_experiment, &(struct experiment){operation, user.start + distance})
                .seconds;
        if (far < 1.5 * near + (double)distance / FRAME_SIZE * LEAST_SECONDS_PER_PAGE)
            return false;
    }
    return distance >= LEAST_FAR;
}

static bool maps_many_pages(uint64_t root)
{
    unsigned count = 0;
    for (struct port_leaf leaf = {.address = vmfuzz_machine.user.end}; count < MANY_PAGES;
         count++) {
        leaf = vmfuzz_first_page(root, leaf.address + FRAME_SIZE, UINT64_MAX);
        if (!leaf.permissions)
            return false;
    }
    return true;
}

void vmfuzz_learn_costs(uint64_t frames_of_create)
{
    if (frames_of_create >= MANY_TABLES && maps_many_pages(vmfuzz_spaces[0].root))
        host_note_slow("create maps thousands of pages into every space. If they are the RAM, give "
                       "the port less of it" SEE("Speed"));
    if (vmfuzz_port.dense)
        return;
    bool forks = vmfuzz_port.fork && scans(OP_UVMCOPY);
    destroy_scans = vmfuzz_port.destroy && scans(OP_UVMFREE);
    fork_scans = forks;
    if (fork_scans || destroy_scans)
        host_note_slow("fork or destroy goes through every page below the highest, so cases with "
                       "high addresses are rare. Set .user_end" SEE("Speed"));
}
