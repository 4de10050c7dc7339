// Our MMU against QEMU's, over real accesses. VMFUZZ_MMU_CASES sets the cases for each mode.
#include "base/memory.h"
#include "base/tests/suite.h"
#include "qemu/session.h"
#include "qemu/tests/probes.h"
#include "trace/trace.h"

#include <inttypes.h>
#include <stdio.h>

enum {
    BATCH = 10000
};

static struct agent_probe probes[BATCH];
static struct agent_reply replies[BATCH];

static struct session *start(enum paging_mode mode)
{
    struct text error = {0};
    struct session *session = session_start(mode, SESSION_PATIENCE, &error);
    ck_assert_msg(session, "%s", text_string(&error));
    return session;
}

static void run_batch(struct session *session, struct random *random, enum paging_mode mode)
{
    struct text requests = {0}, error = {0};
    for (size_t i = 0; i < BATCH; i++) {
        probe_generate(random, mode, &probes[i]);
        struct agent_request request = {.verb = AGENT_PROBE, .probe = probes[i]};
        text_append(&requests, &request, sizeof request);
    }
    size_t came = session_exchange(session, &requests, replies, BATCH, &error);
    ck_assert_msg(came == BATCH, "%s", text_string(&error));
    text_free(&requests);
}

enum comparison {
    SAME,
    DIFFERENT,
    // QEMU's departures from the specification.
    MISSING_TABLE_IS_PAGE_FAULT,
    SV32_DROPS_HIGH_BITS,
    COMPARISON_COUNT
};

// A departure excuses only the one answer that it leads to.
static enum comparison compare(const struct agent_probe *probe, const struct prediction *ours,
                               const struct probe_reply *theirs)
{
    struct probe_reply excused = ours->reply;
    if (memcmp(&excused, theirs, sizeof excused) == 0)
        return SAME;
    enum comparison departure = DIFFERENT;
    uint32_t low = (uint32_t)ours->translation.physical;
    if (ours->translation.fault == MMU_TABLE_MISSING) {
        departure = MISSING_TABLE_IS_PAGE_FAULT;
        excused.cause = mmu_cause(MMU_INVALID, probe_access(probe));
    } else if (ours->translation.fault == MMU_FRAME_MISSING && probe->mode == MODE_SV32 &&
               low - PROBE_CELLS < PROBE_CELLS_SIZE) {
        departure = SV32_DROPS_HIGH_BITS;
        excused.cause = PROBE_LANDED;
        excused.address = low;
    }
    return memcmp(&excused, theirs, sizeof excused) == 0 ? departure : DIFFERENT;
}

static void fail_with_case(const struct agent_probe *probe, const struct prediction *ours,
                           const struct probe_reply *theirs)
{
    printf("%s: %s at %#" PRIx64 ", supervisor %d, SUM %d, MXR %d\n", mode_name(probe->mode),
           operation_name(probe->operation), probe->address, probe->supervisor, probe->sum,
           probe->mxr);
    for (unsigned i = 0; i < probe->entry_count; i++)
        printf("  %#" PRIx64 " holds %#" PRIx64 "; then ours %#" PRIx64 ", QEMU %#" PRIx64 "\n",
               probe->entries[i].place, probe->entries[i].value, ours->reply.entries[i],
               theirs->entries[i]);
    fflush(stdout);
    ck_abort_msg("ours: cause %" PRIu64 " at %#" PRIx64 " (%s); QEMU: cause %" PRIu64
                 " at %#" PRIx64,
                 ours->reply.cause, ours->reply.address, mmu_reason(ours->translation.fault),
                 theirs->cause, theirs->address);
}

// QEMU sets A and D itself, and Sv32 has no spare bits in an address or an entry.
static bool can_occur(enum mmu_fault fault, enum paging_mode mode)
{
    return fault != MMU_ACCESSED_CLEAR && fault != MMU_DIRTY_CLEAR &&
           (mode != MODE_SV32 || (fault != MMU_NOT_CANONICAL && fault != MMU_RESERVED_BITS));
}

static void compare_mode(enum paging_mode mode)
{
    const char *wanted = getenv("VMFUZZ_MMU_CASES");
    uint64_t cases = wanted ? strtoull(wanted, NULL, 10) : BATCH, done = 0;
    uint64_t reasons[MMU_FAULT_COUNT] = {0}, counts[COMPARISON_COUNT] = {0};
    struct random random = {mode};
    struct session *session = start(mode);
    for (; done < cases; done += BATCH) {
        run_batch(session, &random, mode);
        for (size_t i = 0; i < BATCH; i++) {
            struct prediction ours;
            probe_predict(&probes[i], mmu_translate, &ours);
            enum comparison comparison = compare(&probes[i], &ours, &replies[i].probe);
            if (comparison == DIFFERENT)
                fail_with_case(&probes[i], &ours, &replies[i].probe);
            counts[comparison]++;
            reasons[ours.translation.fault]++;
        }
    }
    session_end(session);
    for (enum mmu_fault fault = 0; fault < MMU_FAULT_COUNT; fault++)
        ck_assert_msg(reasons[fault] || !can_occur(fault, mode), "no case: %s", mmu_reason(fault));
    printf("%s: %" PRIu64 " cases, %" PRIu64 " allowed; departures: %" PRIu64
           " missing table, %" PRIu64 " high bits\n",
           mode_name(mode), done, reasons[MMU_OK], counts[MISSING_TABLE_IS_PAGE_FAULT],
           counts[SV32_DROPS_HIGH_BITS]);
    fflush(stdout);
}

START_TEST(qemu_agrees_in_every_mode)
{
    for (enum paging_mode mode = MODE_SV32; mode < MODE_COUNT; mode++)
        compare_mode(mode);
}

// Each of these makes our MMU break one rule, by changing what it is shown or what it answers.
enum wrong_rule {
    IGNORES_SUM,
    IGNORES_MXR,
    TAKES_ANY_ADDRESS,
    IGNORES_RESERVED_BITS,
    ALLOWS_WRITE_WITHOUT_READ,
    ALLOWS_FLAGS_ON_POINTERS,
    DROPS_HIGH_FRAME_BITS,
    NEVER_SETS_DIRTY,
    FORGETS_SUPERPAGE_OFFSET,
    WRONG_RULE_COUNT
};

static enum wrong_rule wrong_rule;

static bool misread(void *context, uint64_t physical, unsigned bytes, uint64_t *entry)
{
    const struct mmu *honest = context;
    bool present = honest->read(honest->context, physical, bytes, entry);
    if (wrong_rule == IGNORES_RESERVED_BITS)
        *entry &= (UINT64_C(1) << ENTRY_RESERVED_SHIFT) - 1;
    if (wrong_rule == ALLOWS_WRITE_WITHOUT_READ && *entry & ENTRY_W)
        *entry |= ENTRY_R;
    if (wrong_rule == ALLOWS_FLAGS_ON_POINTERS && entry_is_pointer(*entry))
        *entry &= ~(uint64_t)(ENTRY_A | ENTRY_D | ENTRY_U);
    if (wrong_rule == DROPS_HIGH_FRAME_BITS)
        *entry &= ~(UINT64_C(1) << (ENTRY_RESERVED_SHIFT - 1));
    return present;
}

static enum mmu_fault mistranslate(const struct mmu *honest, uint64_t address, enum access access,
                                   struct translation *result)
{
    struct mmu mmu = *honest;
    mmu.read = misread;
    mmu.context = (void *)honest;
    mmu.sum |= wrong_rule == IGNORES_SUM;
    mmu.mxr &= wrong_rule != IGNORES_MXR;
    if (wrong_rule == TAKES_ANY_ADDRESS)
        address = geometry_canonical(mmu.geometry, address);
    mmu_translate(&mmu, address, access, result);
    if (wrong_rule == NEVER_SETS_DIRTY && result->update & ENTRY_D)
        result->update = result->path[result->depth - 1].entry | ENTRY_A;
    if (wrong_rule == FORGETS_SUPERPAGE_OFFSET && result->fault == MMU_OK)
        result->physical =
            entry_physical(result->path[result->depth - 1].entry) + frame_offset(address);
    return result->fault;
}

START_TEST(each_wrong_rule_is_caught)
{
    struct session *session = start(MODE_SV39);
    run_batch(session, &(struct random){1}, MODE_SV39);
    session_end(session);
    // The last round breaks no rule, and shows that the disguise itself changes nothing.
    for (wrong_rule = 0; wrong_rule <= WRONG_RULE_COUNT; wrong_rule++) {
        bool caught = false;
        for (size_t i = 0; i < BATCH && !caught; i++) {
            struct prediction ours;
            probe_predict(&probes[i], mistranslate, &ours);
            caught = compare(&probes[i], &ours, &replies[i].probe) == DIFFERENT;
        }
        ck_assert_msg(caught == (wrong_rule < WRONG_RULE_COUNT), "wrong rule %d", wrong_rule);
    }
}

TEST_MAIN("qemu-mmu", qemu_agrees_in_every_mode, each_wrong_rule_is_caught)
