#include "run/startup.h"

#include "check/check.h"
#include "check/frames.h"
#include "check/symbols.h"
#include "check/verdict.h"
#include "machine/host.h"
#include "machine/lock.h"
#include "machine/satp.h"
#include "run/trapframe.h"

#include <string.h>

static const char *allocator_file;

// The first fetch after the write to satp is translated already.
static bool check_paging_start(void)
{
    site_t site;
    uint64_t fenced_at = tlb_fenced_before_paging(&site), root = boot.profile.kernel_root;
    struct mmu mmu = {
        .geometry = world.geometry, .root = root, .supervisor = true, .read = ram_load};
    struct translation translation;
    if (!satp_check_selects(world.geometry, host_satp(), root, site))
        return false;
    if (mmu_translate(&mmu, boot.profile.text.start, ACCESS_FETCH, &translation) != MMU_OK) {
        evidence_begin(RULE_BAD_SATP, site,
                       "switched to a table that does not map the running code");
        evidence_detail("a fetch at 0x%lx faults: %s", boot.profile.text.start,
                        mmu_reason(translation.fault));
    } else if (boot.profile.options.strict && fenced_at < tlb_root_at(root).issued_at) {
        evidence_begin(RULE_STALE_TRANSLATION, site,
                       "turned paging on with no fence to order the stores that built the table");
        evidence_detail(
            "`sfence.vma x0, x0` on hart %u, before the write to satp, would have covered it",
            hart->id);
    } else {
        return true;
    }
    return evidence_clue("satp set by", site);
}

static bool start_harts(void)
{
    for (unsigned i = 0; boot.profile.switches_tables && i < boot.profile.options.harts; i++) {
        struct kernel_reply reply;
        hart = &harts[i];
        if (i > 0 && !guest_call(&(struct kernel_call){.request = REQUEST_START_HART, .hart = i}, 0,
                                 &reply, 0))
            return false;
        if (!ram.unwatched && boot.profile.kernel_root && !check_paging_start())
            return false;
    }
    return true;
}

static const char *file_at(site_t site)
{
    struct place places[PLACE_LIMIT];
    return symbols_places(site, places) ? places[0].file : NULL;
}

static bool is_in_allocator_file(site_t site)
{
    const char *file = file_at(site);
    return file && strcmp(file, allocator_file) == 0;
}

// The allocator lives in the source file that last wrote to a free frame.
static bool learn_allocator(void)
{
    for (uint64_t address = boot.profile.bookkeeping.start; address < boot.profile.bookkeeping.end;
         address += FRAME_SIZE)
        if (ram_frame(address) && ram_frame(address)->state == FRAME_FREE)
            pool_believe(ram_frame(address), FRAME_KERNEL);
    if (boot.profile.exact || ram.unwatched)
        return true;
    if (!frames_learn_pool())
        return false;
    allocator_file =
        pool.answers.count ? file_at(ram_frame(pool.answers.items[0])->written_by) : NULL;
    pool.is_allocator_code = allocator_file ? is_in_allocator_file : NULL;
    return true;
}

void startup_keep_finding(void)
{
    evidence_from_incident();
    evidence_detail("this happens during the boot, before any step");
    if (!boot.has_finding)
        verdict_write(&(struct circumstances){.operation = OP_EXEC}, true, &boot.finding);
    boot.has_finding = true;
    evidence.found = false;
}

// After a finding about p0's bytes or permissions, the model takes them as they are.
static bool overlook(struct space *space)
{
    enum rule rule = evidence.rule;
    if (!evidence.found ||
        !((rule >= RULE_WRONG_VALUE && rule <= RULE_EXCESS_PERMISSION) || rule == RULE_GUARD))
        return false;
    startup_keep_finding();
    VECTOR_EACH(region, &space->memory.regions) {
        region->may = ENTRY_RWX;
        region->kind = region->kind == REGION_GUARD ? REGION_OPAQUE : region->kind;
        for (uint64_t address = region->start; address < region->end; address += FRAME_SIZE)
            if (space_frame(space, address))
                model_write(&space->memory, address,
                            ram_read(space_frame(space, address), ALL_LINES), FRAME_SIZE);
    }
    check_range(space, 0, world.profile->maxva);
    return check_changes(false);
}

static bool adopt_first_process(const struct image *image)
{
    struct space *space = &world.spaces[0];
    space->saved_register = 0;
    image_learn_layout(image, &boot.reply, &boot.profile);
    bool sound = image_adopt(space, image, &boot.reply) && (ram.unwatched || check_changes(false));
    return (sound || overlook(space)) && trapframe_check(space);
}

bool startup_run(const struct image *image)
{
    if (!start_harts())
        return false;
    if (boot.reply.outcome != OUTCOME_OK) {
        incident_note(INCIDENT_PANIC, 0,
                      "could not exec a program of two pages as its first process");
        return false;
    }
    lock_forget(); // a scheduler may have been left with one
    if (!learn_allocator())
        return false;
    if (!ram.unwatched && !check_kernel_table())
        startup_keep_finding();
    return boot.profile.process_operations ? adopt_first_process(image)
                                           : ram.unwatched || check_changes(false);
}
