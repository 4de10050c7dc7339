// mmap and munmap. A kernel must follow POSIX, or only the usual assignment. What the assignment
// leaves out is still asked for, since it must not bring the kernel down.
#include "run/mapping.h"

#include "run/range.h"

enum {
    ROOMY_PAGES = 2048, // of heap and mappings together
};

// An argument may be declared as an int.
#define LARGEST_INT UINT64_C(0x7fff0000)

// Indices of the operands of mmap.
enum {
    NAME,
    SIZE,
    PERMISSIONS,
    IS_SHARED,
    SOURCE,
    OFFSET,
};

static enum coherence coherence_of(const struct action *action)
{
    return action->profile->has.coherent_files ? COHERENCE_FULL
           : action_is_posix(action)           ? COHERENCE_MAPPINGS
                                               : COHERENCE_NONE;
}

struct source *mapping_file(const struct action *action, unsigned file)
{
    return sharing_file(action_sharing(action), file, coherence_of(action));
}

// POSIX lets any access bring others with it, except for writing.
struct region mapping_rights(const struct action *action, unsigned permissions)
{
    unsigned others = action->profile->has.least_permissions ? ENTRY_R : ENTRY_R | ENTRY_X;
    return (struct region){.must = permissions & (action_is_posix(action) ? ENTRY_RWX : ~ENTRY_X),
                           .may = permissions ? permissions | others : 0};
}

// A step adds up to two pieces, and so may each step beside it.
bool mapping_is_crowded(const struct action *action)
{
    const struct sharing *sharing = action_sharing(action);
    unsigned added = 2 * (action->concurrent ? action->profile->options.harts : 1);
    return sharing_count(sharing, NULL) + added > action->profile->sharing.mapping_limit + 1 ||
           sharing->pages_mapped + (action_space(action)->at.end >> FRAME_SHIFT) > ROOMY_PAGES;
}

bool mapping_is_present(const struct action *action, uint64_t from, uint64_t to)
{
    while (from < to && to - from <= MAPPING_PROMISED_SIZE && action_frame(action, from))
        from += FRAME_SIZE;
    return from >= to && !action->profile->resident_limit;
}

// Room that a layout only leaves open, as for a stack to grow into, is the kernel's to use.
static const struct region *find_obstacle(const struct space *space, uint64_t from, uint64_t to)
{
    EACH_REGION(region, space, from, to)
        if (region->mapping || region->kind != REGION_MEMORY || region->must || !region->may)
            return region;
    return NULL;
}

bool mapping_judge_place(struct action *action, const struct task *task, uint64_t size)
{
    const struct kernel_profile *profile = action->profile;
    struct checker *checker = action->checker;
    uint64_t start = action->job.reply.value;
    uint64_t top = profile->trapframe ?: profile->trampoline ?: profile->maxva;
    const struct region *obstacle = NULL;
    if (frame_offset(start))
        evidence_begin(checker, RULE_WRONG_VALUE, 0, "began a mapping in the middle of a page");
    else if (start > top || size > top - start)
        evidence_begin(checker, RULE_OVERLAP, 0, "let a mapping run past the top of user memory");
    else if ((obstacle = find_obstacle(task->space, start, start + size)))
        evidence_begin(checker, RULE_OVERLAP, 0, "put a mapping on top of %s",
                       obstacle->mapping ? "another" : "the process's own memory");
    else
        return true;
    evidence_detail(checker, "%s got 0x%lx bytes at 0x%lx", space_label(task->number).text, size,
                    start);
    return obstacle && evidence_detail(checker, "it has the pages from 0x%lx to 0x%lx already",
                                       obstacle->start, obstacle->end);
}

// A kernel that `maps_at_break` may move the break either way, but not over memory that stays.
static void follow_break(struct action *action, struct space *space)
{
    uint64_t end = action->job.reply.size;
    if (!action->profile->sharing.maps_at_break)
        return;
    if (end > action->profile->break_limit ||
        !space_is_vacant(space, frame_up(end), frame_up(space->at.end)))
        runner_stop_judging(action->runner);
    space->at.end = MINIMUM(end, action->profile->break_limit);
}

void mapping_place(struct action *action, const struct task *task, struct region rights,
                   struct mapping mapping, unsigned name)
{
    uint64_t maxva = action->profile->maxva, start = action->job.reply.value;
    task->space->at.mappings[name] = start;
    // Anything may be asked for, and granted, once nothing is judged.
    if (frame_offset(start | mapping.offset) || start > maxva || mapping.end - 1 >= maxva - start ||
        mapping.offset > maxva)
        return;
    mapping.start = rights.start = start;
    mapping.made_by = action->step->operation;
    rights.end = start + frame_up(mapping.end);
    mapping.end = action_is_posix(action) ? rights.end : start + mapping.end;
    mapping.sure_end = start + MINIMUM(mapping.sure_end, mapping.end - start);
    sharing_map(action_sharing(action), task->space, rights, &mapping);
    check_range(action->checker, table_of(action->checker, task), rights.start, rights.end);
    follow_break(action, task->space);
}

void mapping_remove(struct action *action, enum operation made_by, enum operation or_by)
{
    struct space *space = action_space(action);
    uint64_t from = action->range.from, to = action->range.to;
    for (const struct region *region; (region = space_first_region(space, from, to));) {
        uint64_t start = MAXIMUM(from, region->start);
        from = MINIMUM(to, region->end);
        if (region->mapping &&
            (region->mapping->made_by == made_by || region->mapping->made_by == or_by))
            space_remove(space, start, from);
    }
    follow_break(action, space);
}

// Returns whether the descriptor allows the mapping.
static bool promise_for_descriptor(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    unsigned descriptor = action->job.call.descriptor;
    if (operands[SOURCE] >= FILE_NAMES)
        action_refuse_for_posix(action, "a descriptor that is not that of a file");
    else if (!descriptor)
        action_refuse(action, KERNEL_ERROR_UNKNOWN, "a descriptor that is closed");
    else if (!(descriptor & DESCRIPTOR_READS))
        action_refuse_for_posix(action, "a file that is not open for reading");
    else if (operands[IS_SHARED] && operands[PERMISSIONS] & ENTRY_W &&
             !(descriptor & DESCRIPTOR_WRITES))
        action_refuse(action, KERNEL_ERROR_UNKNOWN,
                      "shared writes to a file that is open only for reading");
    return action->promise.duty == DUTY_SUCCEED;
}

static void promise_for_request(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    bool is_posix = action_is_posix(action), is_checked = action->profile->has.checked_requests;
    if (operands[SIZE] == 0 || frame_offset(operands[OFFSET]))
        action_refuse_for_posix(action, "a size of 0, or an offset in the middle of a page");
    else if (!is_checked &&
             (operands[SIZE] > LARGEST_INT || operands[OFFSET] > LARGEST_INT ||
              (operands[OFFSET] && (!is_posix || operands[SOURCE] == SOURCE_ZEROES)) ||
              (!is_posix && !(operands[PERMISSIONS] & (ENTRY_R | ENTRY_W)))))
        action->promise.duty = DUTY_OPEN;
    else if (operands[SIZE] > MAPPING_PROMISED_SIZE || operands[OFFSET] > MAPPING_PROMISED_SIZE ||
             mapping_is_crowded(action) || action->profile->sharing.may_refuse_mappings ||
             (!is_checked && operands[PERMISSIONS] != ENTRY_R &&
              operands[PERMISSIONS] != (ENTRY_R | ENTRY_W)))
        action_excuse(action);
}

static bool prepare_mmap(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    bool of_file = operands[SOURCE] != SOURCE_ZEROES;
    if (!(action->profile->sharing.mapping_kinds & MAPPING_KIND(of_file, operands[IS_SHARED])))
        return action_lacks(action);
    if (operands[SOURCE] < FILE_NAMES)
        action->job.call.descriptor = action->task->descriptors[operands[SOURCE]];
    if (!of_file || promise_for_descriptor(action))
        promise_for_request(action);
    if (!action->profile->has.skips_holes)
        action->pages = MINIMUM(operands[SIZE], action->profile->maxva) >> FRAME_SHIFT;
    action->claim = (struct claim){0, UINT64_MAX, .gives = true};
    action->situation = action->promise.duty << 10 | action_size_class(operands[SIZE]) << 7 |
                        (operands[OFFSET] != 0) << 6 | of_file << 5 | operands[IS_SHARED] << 4 |
                        operands[PERMISSIONS];
    return action_space(action)->at.end > 0; // else address 0 could be an answer, and not an error
}

static bool judge_mmap(struct action *action)
{
    return action_judge(action) &&
           (!action_succeeded(action) ||
            mapping_judge_place(action, action->task, action_operand(action, SIZE)));
}

static void apply_mmap(struct action *action)
{
    const uint64_t *operands = action->job.call.operands;
    struct mapping mapping = {.end = operands[SIZE],
                              .sure_end = UINT64_MAX,
                              .is_shared = operands[IS_SHARED],
                              .may_write = true};
    if (!action_succeeded(action))
        return;
    if (operands[SOURCE] < FILE_NAMES) {
        mapping.source = mapping_file(action, operands[SOURCE]);
        mapping.offset = operands[OFFSET];
        mapping.may_write = !mapping.is_shared || action->job.call.descriptor & DESCRIPTOR_WRITES;
        // POSIX lets a kernel end a process for a page that lies wholly past the end of the file.
        if (!action->profile->has.coherent_files)
            mapping.sure_end = frame_up(mapping.source->size) -
                               MINIMUM(frame_up(mapping.source->size), mapping.offset);
    } else if (mapping.is_shared) {
        mapping.source =
            sharing_add_zeroes(action_sharing(action), "shared zeroes", coherence_of(action));
    }
    mapping_place(action, action->task, mapping_rights(action, operands[PERMISSIONS]), mapping,
                  operands[NAME]);
}

static const struct mapping *mmap_at(const struct space *space, uint64_t address)
{
    const struct region *region = space_region(space, address);
    return region && region->mapping && region->mapping->made_by == OP_MMAP ? region->mapping
                                                                            : NULL;
}

bool mapping_fills(const struct space *space, const struct mapping *mapping, uint64_t from,
                   uint64_t to)
{
    EACH_REGION(region, space, from, to)
        if (region->mapping != mapping)
            return false;
    return space_is_full(space, from, to);
}

// The assignment takes pages only from the start or the end of one mapping.
static bool is_usual_unmap(const struct space *space, uint64_t from, uint64_t size)
{
    const struct mapping *mapping = mmap_at(space, from);
    uint64_t to = frame_up(from + size);
    return mapping && mapping_fills(space, mapping, from, to) &&
           (from + size == mapping->end || (!frame_offset(size) && to <= mapping->end)) &&
           (mmap_at(space, from - 1) != mapping || mmap_at(space, to) != mapping);
}

static bool touches_other_memory(const struct space *space, uint64_t from, uint64_t to)
{
    EACH_REGION(region, space, from, to)
        if (!region->mapping || region->mapping->made_by != OP_MMAP)
            return true;
    return false;
}

static bool prepare_munmap(struct action *action)
{
    const struct space *space = action_space(action);
    uint64_t *operands = action->job.call.operands, from = operands[0],
             maxva = action->profile->maxva;
    const struct mapping *first = mmap_at(space, from);
    bool is_whole = action->profile->sharing.unmaps_whole;
    if (is_whole)
        operands[1] = first && first->start == from ? first->end - from : FRAME_SIZE;
    if (operands[1] == 0 || operands[1] > maxva ||
        !range_is_valid(action, from, frame_up(operands[1]))) {
        action_refuse_for_posix(action, "a range that is empty, misaligned or past the top");
        return true;
    }
    uint64_t to = from + frame_up(operands[1]);
    range_aim(action, from, to);
    operands[2] = first && mapping_fills(space, first, from, to);
    action->claim = (struct claim){from, to, .takes = true};
    action->situation |= (first ? 1 + first->is_shared + 2 * (mmap_at(space, to) == first) : 0)
                         << 8;
    bool is_usual = is_usual_unmap(space, from, operands[1]) && (!is_whole || first->start == from);
    bool is_defined = action->profile->has.checked_requests ||
                      (action_is_posix(action) && !is_whole && to <= action->profile->break_limit &&
                       operands[1] <= LARGEST_INT && !touches_other_memory(space, from, to));
    if (!is_usual && !is_defined)
        action->promise.duty = DUTY_OPEN;
    else if (!is_usual && mapping_is_crowded(action))
        action_excuse(action);
    return true;
}

static void apply_munmap(struct action *action)
{
    if (action_succeeded(action))
        mapping_remove(action, OP_MMAP, OP_MMAP);
}

const struct meaning mmap_meaning = {
    .prepare = prepare_mmap, .judge = judge_mmap, .apply = apply_mmap, .atomic = true};
const struct meaning munmap_meaning = {
    .prepare = prepare_munmap, .judge = range_judge, .apply = apply_munmap, .atomic = true};
