#include "machine/pool.h"

#include "machine/host.h"
#include "machine/schedule.h"
#include "machine/watcher.h"

struct pool pool;

void pool_believe(struct frame *frame, enum frame_state state)
{
    ram_touch(frame);
    pool.free_frames += (state == FRAME_FREE) - (frame->state == FRAME_FREE);
    ram_set_state(frame, state);
}

static void tell_history(struct incident *noted, const struct frame *frame)
{
    noted->other_label = frame->state == FRAME_FREE ? "freed by" : NULL;
    noted->other = frame->freed_by;
    noted->third_label = "allocated by";
    noted->third = frame->issued_by;
}

static void issue(struct frame *frame, site_t site)
{
    pool_believe(frame, FRAME_ISSUED);
    frame->issued_by = site;
    frame->dropped_by = 0;
    frame->issued_at = ++ram.clock;
    frame->just_issued = true;
    frame->as_issued = ALL_LINES;
    frame->handled = frame->offered = frame->continues = false;
    frame->uses.from_boot = pool.booting;
}

void pool_stray_access(struct frame *frame, bool writes, const struct call_frame *from)
{
    const char *verb = writes ? "wrote to" : "read";
    if (frame->state != FRAME_FREE) {
        bool text = frame->state == FRAME_TEXT;
        incident_note(text ? INCIDENT_WILD_ACCESS : INCIDENT_OUTSIDE_RAM, site_of(from),
                      "%s frame 0x%lx, which %s", verb, ram_address(frame),
                      text ? "holds the kernel's code" : "is reserved for firmware");
        hart_escape();
    }
    if (hart->allocating || hart->releasing || pool.booting)
        return;
    site_t site = site_of(from);
    if (pool.is_allocator_code && pool.is_allocator_code(site)) {
        // It may be taking the frame off its list by a way that has no wrapper. If not, the frame
        // will look leaked, and the allocator gets asked.
        if (writes)
            issue(frame, site);
        return;
    }
    tell_history(incident_note(INCIDENT_USE_AFTER_FREE, site, "%s frame 0x%lx, which is free", verb,
                               ram_address(frame)),
                 frame);
}

void host_kernel_is_up(void)
{
    pool.up_at = ++ram.clock;
}

static void starve(const struct call_frame *wrapper)
{
    hart->allowance.starved = true;
    hart->allowance.starved_at = site_of(wrapper);
}

static bool is_refused(struct allowance *allowance, uint64_t frames)
{
    if (allowance->exempt || pool.asking)
        return false;
    allowance->attempts++;
    if (allowance->fail_at &&
        (allowance->attempts == allowance->fail_at ||
         (allowance->keeps_failing && allowance->attempts > allowance->fail_at)))
        return true;
    if (pool.budget == PRESSURE_OFF)
        return false;
    if (frames > pool.budget)
        return true;
    pool.budget -= frames;
    return false;
}

bool host_exempt(bool exempt)
{
    bool before = hart->allowance.exempt;
    hart->allowance.exempt = exempt;
    return before;
}

bool host_allocation_begin(uint64_t frames)
{
    if (hart->allocating == 0) {
        if (is_refused(&hart->allowance, frames)) {
            starve(THIS_FRAME->caller);
            return false;
        }
        hart->asked_frames = frames;
        if ((uintptr_t)THIS_FRAME < hart->allowance.last_frame)
            hart->allowance.deeper_attempt = hart->allowance.attempts;
        hart->allowance.last_frame = (uintptr_t)THIS_FRAME;
    }
    hart->allocating++;
    return true;
}

// The allocator itself said no.
static void came_up_empty(const struct call_frame *wrapper)
{
    uint64_t frames = hart->asked_frames;
    if (pool.budget != PRESSURE_OFF && !hart->allowance.exempt)
        pool.budget += frames;
    starve(wrapper);
    // While harts overlap, a frame on its way out of the allocator still counts as free.
    if (pool.tracks_frames && !schedule.active && frames <= pool.largest_block &&
        pool.free_frames >= frames && ram_has_free_block(frames))
        incident_note(INCIDENT_WITHHELD, 0,
                      "found no memory although an aligned run of %lu free frames exists", frames);
}

// A hart may be paused between putting a frame on the free list and leaving the wrapper.
static bool settle_releases_of(uint64_t address)
{
    bool found = false;
    for (struct hart *other = harts; schedule.active && other < harts + HART_LIMIT; other++) {
        struct release *release = &other->release;
        if (other->releasing && address >= release->start &&
            address < MAXIMUM(release->written_end, release->start + 1))
            found = release->settled = true;
    }
    if (found && pool.budget != PRESSURE_OFF)
        pool.budget++;
    return found;
}

static void track_issue(uint64_t address, site_t site, bool may_be_back)
{
    struct frame *frame = ram_frame(address);
    if (!frame || frame_offset(address) ||
        (frame->state != FRAME_FREE && frame->state < FRAME_SPARE)) {
        const char *why = !frame                           ? "is not RAM"
                          : frame_offset(address)          ? "is not aligned"
                          : frame->state == FRAME_RESERVED ? "is reserved for firmware"
                                                           : "is the kernel's own";
        incident_note(INCIDENT_OUTSIDE_RAM, 0, "issued 0x%lx, which %s", address, why);
        hart_escape();
    }
    if (!settle_releases_of(address) && frame->state == FRAME_ISSUED && !may_be_back) {
        struct incident *noted =
            incident_note(INCIDENT_ISSUED_TWICE, 0, "issued frame 0x%lx, which is in use", address);
        tell_history(noted, frame);
        noted->other_label = "asked for by";
        noted->other = site;
        hart_escape();
    }
    issue(frame, site);
}

// A user's kernel may release a frame unseen and take it again within one step, or later if a
// stale pointer made it look held. The rules on mappings then judge whether it was still in use.
static bool may_be_back(uint64_t address)
{
    const struct frame *frame = ram_frame(address);
    return !pool.exact && frame && (frame->handled || frame->offered);
}

void host_allocation_end(uint64_t physical, uint64_t frames)
{
    if (--hart->allocating > 0)
        return;
    if (pool.asking) {
        for (uint64_t i = 0; i < frames; i++)
            *VECTOR_PUSH(&pool.answers) = physical + i * FRAME_SIZE;
        return;
    }
    if (frames == 0) {
        came_up_empty(THIS_FRAME->caller);
    } else if (pool.tracks_frames) {
        site_t site = site_of(THIS_FRAME->caller);
        bool back = may_be_back(physical);
        for (uint64_t i = 0; i < frames; i++) {
            uint64_t address = physical + i * FRAME_SIZE;
            track_issue(address, site, back || may_be_back(address));
            ram_frame(address)->continues = i > 0;
        }
    } else if (ram.describes_frames) {
        watcher_allow(host_pointer(physical), frames * FRAME_SIZE);
    }
    pool.work += frames;
    if (pool.work > pool.work_limit) {
        incident_note(INCIDENT_TOO_MUCH_WORK, 0, "too much work");
        hart_escape();
    }
}

static void freed_twice(const struct frame *frame, site_t site)
{
    tell_history(incident_note(INCIDENT_FREED_TWICE, site,
                               "freed frame 0x%lx, which is free already", ram_address(frame)),
                 frame);
}

void host_release_begin(uint64_t physical)
{
    if (hart->releasing++ > 0)
        return;
    hart->release = (struct release){.start = physical, .written_end = physical};
    struct frame *frame = pool.tracks_frames ? ram_frame(physical) : NULL;
    if (!frame)
        return;
    hart->release.site = site_of(THIS_FRAME->caller);
    ram_touch(frame);
    frame->handled = frame->offered = true;
    if (frame->state == FRAME_FREE && !pool.booting && !hart->allocating)
        freed_twice(frame, hart->release.site);
}

static void track_release(uint64_t address, site_t site)
{
    struct frame *frame = ram_frame(address);
    if (frame && frame->state == FRAME_FREE && schedule.active)
        freed_twice(frame, site);
    if (!frame || frame->state < FRAME_SPARE)
        return;
    pool_believe(frame, FRAME_FREE);
    frame->freed_by = site;
}

void host_release_end(enum host_release result)
{
    const struct release *release = &hart->release;
    if (--hart->releasing > 0 || result == HOST_RELEASE_KEPT || release->settled)
        return;
    bool by_writes = result == HOST_RELEASE_UNKNOWN && pool.tracks_frames;
    uint64_t end = by_writes ? release->written_end : release->start + FRAME_SIZE;
    if (pool.budget != PRESSURE_OFF)
        pool.budget += (end - release->start) >> FRAME_SHIFT;
    if (!pool.tracks_frames && ram.describes_frames)
        watcher_forbid(host_pointer(release->start), FRAME_SIZE);
    for (uint64_t address = release->start; pool.tracks_frames && address < end;
         address += FRAME_SIZE)
        track_release(address, release->site);
}
