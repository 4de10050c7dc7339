#include "machine/machine.h"
#include "machine/tlb.h"

enum {
    FRAMES_SEARCHED_PER_UNIT = 128 // of work
};

void pool_believe(struct machine *machine, struct frame *frame, enum frame_state state)
{
    if (frame->tlb_table && state == FRAME_FREE)
        tlb_forget_frame(machine, frame);
    ram_touch(&machine->ram, frame);
    machine->pool.free_frames += (state == FRAME_FREE) - (frame->state == FRAME_FREE);
    frame->state = state;
    ram_publish(&machine->ram, frame);
}

static void tell_history(struct incident *incident, const struct frame *frame)
{
    incident->other_label = frame->state == FRAME_FREE ? "freed by" : NULL;
    incident->other = frame->freed_by;
    incident->third_label = "allocated by";
    incident->third = frame->issued_by;
}

static void issue(struct machine *machine, struct frame *frame, site_t site)
{
    if (frame->tlb_table) // it was released unseen
        tlb_forget_frame(machine, frame);
    pool_believe(machine, frame, FRAME_ISSUED);
    frame->issued_by = site;
    frame->stack = frame->dropped_by = frame->last_store = 0;
    frame->issued_at = ++machine->clock;
    frame->just_issued = true;
    frame->as_issued = ALL_LINES;
    frame->handled = frame->offered = frame->continues = false;
    frame->uses.is_written_off = frame->uses.may_be_cached = false;
    frame->uses.from_boot = machine->pool.booting;
}

bool pool_stray_access(struct machine *machine, struct frame *frame, bool writes, site_t site)
{
    const struct pool *pool = &machine->pool;
    const struct allocator_call *call = &machine->hart->allocator;
    const char *verb = writes ? "wrote to" : "read";
    uint64_t address = ram_address(&machine->ram, frame);
    if (frame->state != FRAME_FREE) {
        bool text = frame->state == FRAME_TEXT;
        incident_note(&machine->incident, text ? INCIDENT_WILD_ACCESS : INCIDENT_OUTSIDE_RAM, site,
                      "%s frame 0x%lx, which %s", verb, address,
                      text ? "holds the kernel's code" : "is reserved for firmware");
        return false;
    }
    if (call->allocating || call->releasing || pool->booting)
        return true;
    if (pool->is_allocator_code && pool->is_allocator_code(pool->context, site)) {
        // It may be taking the frame off its list by a way that is not reported. If not, the frame
        // will look leaked, and the allocator gets asked.
        if (writes)
            issue(machine, frame, site);
    } else if (!pool->reported && machine->hart->allowance->starved && !frame->listed) {
        // Had the shortage been real, there would be no free frame from before this step.
        incident_note(&machine->incident, INCIDENT_UNSUPPORTED, 0,
                      "after a failed allocation the kernel looks for a free frame by itself");
        return false;
    } else if (incident_note(&machine->incident, INCIDENT_USE_AFTER_FREE, site,
                             "%s frame 0x%lx, which is free", verb, address)) {
        tell_history(&machine->incident, frame);
    }
    return true;
}

static void starve(struct allowance *allowance, site_t site)
{
    allowance->starved = true;
    allowance->starved_at = site;
}

static bool is_refused(struct pool *pool, struct allowance *allowance, uint64_t frames)
{
    bool would_evict = pool->evicts && pool->free_frames < frames;
    if (allowance->exempt || pool->asking)
        return would_evict && !pool->asking;
    allowance->attempts++;
    if (would_evict)
        return true;
    if (allowance->fail_at &&
        (allowance->attempts == allowance->fail_at ||
         (allowance->keeps_failing && allowance->attempts > allowance->fail_at)))
        return true;
    if (pool->budget == PRESSURE_OFF)
        return false;
    if (frames > pool->budget)
        return true;
    pool->budget -= frames;
    return false;
}

bool pool_allocation_begin(struct machine *machine, uint64_t frames, uintptr_t depth, site_t site)
{
    struct allocator_call *call = &machine->hart->allocator;
    struct allowance *allowance = machine->hart->allowance;
    if (call->allocating == 0) {
        if (is_refused(&machine->pool, allowance, frames)) {
            starve(allowance, site);
            return false;
        }
        call->asked_frames = frames;
        if (depth < allowance->last_depth)
            allowance->deeper_attempt = allowance->attempts;
        allowance->last_depth = depth;
    }
    call->allocating++;
    return true;
}

// The allocator itself said no.
static void came_up_empty(struct machine *machine, site_t site)
{
    struct pool *pool = &machine->pool;
    uint64_t frames = machine->hart->allocator.asked_frames;
    if (pool->budget != PRESSURE_OFF && !machine->hart->allowance->exempt)
        pool->budget += frames;
    starve(machine->hart->allowance, site);
    // While harts overlap, a frame on its way out of the allocator still counts as free.
    if (pool->tracks_frames && !machine->concurrent && frames <= pool->largest_block &&
        pool->free_frames >= frames && ram_has_free_block(&machine->ram, frames))
        incident_note(&machine->incident, INCIDENT_WITHHELD, 0,
                      "found no memory although an aligned run of %lu free frames exists", frames);
}

// A hart may be paused between putting a frame on the free list and leaving the allocator.
static bool settle_releases_of(struct machine *machine, uint64_t address)
{
    bool found = false;
    for (unsigned i = 0; machine->concurrent && i < HART_LIMIT; i++) {
        struct allocator_call *call = &machine->harts[i].allocator;
        struct release *release = &call->release;
        if (call->releasing && address >= release->start &&
            address < MAXIMUM(release->written_end, release->start + 1))
            found = release->settled = true;
    }
    if (found && machine->pool.budget != PRESSURE_OFF)
        machine->pool.budget++;
    return found;
}

static const char *why_unusable(const struct frame *frame, uint64_t address)
{
    if (!frame)
        return "is not RAM";
    if (frame_offset(address))
        return "is not aligned";
    if (frame->state == FRAME_FREE || frame->state >= FRAME_SPARE)
        return NULL;
    return frame->state == FRAME_RESERVED ? "is reserved for firmware" : "is the kernel's own";
}

// A user's kernel may release a frame unseen and take it again within one step, or later if a
// stale pointer made it look held. The rules on mappings then judge whether it was still in use.
static bool may_be_back(const struct pool *pool, const struct frame *frame)
{
    return !pool->reported && frame && (frame->handled || frame->offered);
}

static bool track_issue(struct machine *machine, uint64_t first, uint64_t frames, site_t site)
{
    struct incident *incident = &machine->incident;
    bool block_is_back = may_be_back(&machine->pool, ram_frame(&machine->ram, first));
    for (uint64_t address = first; address < first + frames * FRAME_SIZE; address += FRAME_SIZE) {
        struct frame *frame = ram_frame(&machine->ram, address);
        const char *why = why_unusable(frame, address);
        if (why) {
            incident_note(incident, INCIDENT_OUTSIDE_RAM, 0, "issued 0x%lx, which %s", address,
                          why);
            return false;
        }
        if (!settle_releases_of(machine, address) && frame->state == FRAME_ISSUED &&
            !block_is_back && !may_be_back(&machine->pool, frame)) {
            if (incident_note(incident, INCIDENT_ISSUED_TWICE, 0,
                              "issued frame 0x%lx, which is in use", address)) {
                tell_history(incident, frame);
                incident->other_label = "asked for by";
                incident->other = site;
            }
            return false;
        }
        issue(machine, frame, site);
        frame->continues = address != first;
    }
    return true;
}

// `taken` is how many frames have left the allocator but still count as free.
static uint64_t work_of_search(const struct pool *pool, uint64_t taken)
{
    uint64_t in_use = pool->free_at_start - MINIMUM(pool->free_frames, pool->free_at_start) + taken;
    return pool->searches ? in_use / FRAMES_SEARCHED_PER_UNIT : 0;
}

uint64_t pool_work_of_emptying(const struct pool *pool)
{
    return pool->free_frames * (1 + work_of_search(pool, pool->free_frames / 2));
}

bool pool_allocation_end(struct machine *machine, uint64_t physical, uint64_t frames, site_t site)
{
    struct pool *pool = &machine->pool;
    if (--machine->hart->allocator.allocating > 0)
        return true;
    if (pool->searches)
        machine->work += work_of_search(pool, pool->asking ? pool->answers.count : 0);
    if (pool->asking) {
        for (uint64_t i = 0; i < frames; i++)
            *VECTOR_PUSH(&pool->answers) = physical + i * FRAME_SIZE;
        return true;
    }
    if (frames == 0)
        came_up_empty(machine, site);
    else if (pool->tracks_frames && !track_issue(machine, physical, frames, site))
        return false;
    machine->work += frames;
    return machine_spend(machine, 0);
}

static void freed_twice(struct machine *machine, const struct frame *frame, site_t site)
{
    if (incident_note(&machine->incident, INCIDENT_FREED_TWICE, site,
                      "freed frame 0x%lx, which is free already",
                      ram_address(&machine->ram, frame)))
        tell_history(&machine->incident, frame);
}

void pool_release_begin(struct machine *machine, uint64_t physical, site_t site)
{
    struct allocator_call *call = &machine->hart->allocator;
    if (call->releasing++ > 0)
        return;
    call->release = (struct release){.start = physical, .written_end = physical, .site = site};
    struct frame *frame = machine->pool.tracks_frames ? ram_frame(&machine->ram, physical) : NULL;
    if (!frame)
        return;
    ram_touch(&machine->ram, frame);
    frame->handled = frame->offered = true;
    if (frame->state == FRAME_FREE && !machine->pool.booting && !call->allocating)
        freed_twice(machine, frame, site);
}

static void track_release(struct machine *machine, uint64_t address, site_t site)
{
    struct frame *frame = ram_frame(&machine->ram, address);
    if (frame && frame->state == FRAME_FREE && machine->concurrent)
        freed_twice(machine, frame, site);
    if (!frame || frame->state < FRAME_SPARE)
        return;
    pool_believe(machine, frame, FRAME_FREE);
    frame->freed_by = site;
}

// The allocator may also write to the next frame for reasons of its own, as to merge with it.
static uint64_t end_of_written_block(struct machine *machine, const struct release *release)
{
    uint64_t end = MINIMUM(release->written_end, release->start + FRAME_SIZE);
    for (; end < release->written_end; end += FRAME_SIZE) {
        const struct frame *frame = ram_frame(&machine->ram, end);
        if (frame->state != FRAME_ISSUED || !frame->continues)
            break;
    }
    return end;
}

void pool_release_end(struct machine *machine, enum pool_release result)
{
    struct pool *pool = &machine->pool;
    struct allocator_call *call = &machine->hart->allocator;
    const struct release *release = &call->release;
    if (--call->releasing > 0 || result == POOL_RELEASE_KEPT || release->settled)
        return;
    bool by_writes = result == POOL_RELEASE_UNKNOWN && pool->tracks_frames;
    uint64_t end = by_writes ? end_of_written_block(machine, release) : release->start + FRAME_SIZE;
    if (pool->budget != PRESSURE_OFF)
        pool->budget += (end - release->start) >> FRAME_SHIFT;
    for (uint64_t address = release->start; pool->tracks_frames && address < end;
         address += FRAME_SIZE)
        track_release(machine, address, release->site);
}
