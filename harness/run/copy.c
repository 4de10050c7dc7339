// The kernel's own accesses to a process: copyin, copyout, copyinstr, and the status of a wait.
#include "run/reach.h"

#include <string.h>

enum {
    UNCOPIED = 0xc3,
    RAMP_PERIOD = 255, // after the first byte
};

static bool writes(const struct action *action)
{
    return operation_table[action->step->operation].needs == ENTRY_W;
}

static enum access access_of(const struct action *action)
{
    return writes(action) ? ACCESS_STORE : ACCESS_LOAD;
}

static uint64_t address_of(const struct action *action)
{
    return action_operand(action, 0);
}

static void fill_with_ramp(const struct action *action, uint64_t length)
{
    uint8_t *bytes = action->job.call.buffer;
    for (uint64_t i = 0; i < MINIMUM(length, 1 + RAMP_PERIOD); i++)
        bytes[i] = copyout_byte(action->job.call.operands, i);
    for (uint64_t done = 1 + RAMP_PERIOD; done < length; done += done - 1)
        memcpy(bytes + done, bytes + 1, MINIMUM(done - 1, length - done));
}

// `needed` bytes decide the outcome. False if a foreign page leaves it open.
static bool plan(struct action *action, uint64_t needed, uint8_t fill)
{
    const struct reach *reach = &action->copy.reach;
    uint64_t prepared = MINIMUM(action->copy.length, reach->possible + BUFFER_MARGIN);
    action_buffer(action);
    action->job.buffer_size = writes(action) ? 0 : action->copy.length;
    action->job.decisive_size = MINIMUM(prepared, reach->possible + LINE_SIZE);
    memset(action->job.call.buffer, fill, prepared);
    if (action->step->operation == OP_COPYOUT && action_operand(action, 3))
        fill_with_ramp(action, prepared);
    memset(action->job.call.buffer + prepared, ~fill, LINE_SIZE);
    if (reach->possible < needed)
        action_refuse(action, KERNEL_ERROR_ADDRESS, NULL);
    else if (reach->sure < needed || (!needed && !action->profile->has.precise_copies))
        action->promise.duty = DUTY_EITHER;

    bool may_end = action->promise.duty != DUTY_SUCCEED && !action->profile->has.precise_copies;
    uint64_t end = address_of(action) + MINIMUM(action->copy.length, ~address_of(action));
    action->claim =
        (struct claim){address_of(action), end, .reads = !writes(action), .writes = writes(action)};
    action->work = prepared >> FRAME_SHIFT;
    action->pages = may_end ? action_span(action) : 0;
    action->situation = reach_situation(action, address_of(action)) << 2 |
                        (frame_offset(address_of(action)) + needed > FRAME_SIZE) << 1 |
                        (reach->possible && reach->possible < needed);
    const struct region *obstacle =
        space_region(action_space(action), address_of(action) + reach->possible);
    return action->profile->has.precise_copies || reach->possible >= needed || !obstacle ||
           obstacle->kind != REGION_FOREIGN;
}

static bool prepare_copy(struct action *action)
{
    bool waits = action->step->operation == OP_WAIT;
    // In xv6 a null address means that the status is not wanted.
    uint64_t status_size =
        address_of(action) || action->profile->has.precise_copies ? sizeof(uint32_t) : 0;
    action->copy.length = waits ? status_size : action_operand(action, 1);
    action->copy.reach =
        reach_of(action, address_of(action), action->copy.length, access_of(action));
    return plan(action, action->copy.length,
                waits            ? (uint8_t)WAIT_STATUS
                : writes(action) ? action_operand(action, 2)
                                 : UNCOPIED);
}

static bool report_forbidden(const struct action *action)
{
    uint64_t address = address_of(action) + action->copy.reach.possible;
    const struct frame *frame = action_frame(action, address);
    site_t writer = writes(action) && frame && frame->written ? frame->written_by : 0;
    evidence_begin(action->checker, RULE_FORBIDDEN_ACCESS, writer, "%s",
                   writes(action) ? "wrote where the process may not write"
                                  : "read what the process may not read");
    evidence_clue(action->checker, "written by", writer);
    return reach_explain(action, address, access_of(action));
}

static bool report_denied(const struct action *action, uint64_t length)
{
    uint64_t address = address_of(action), end = address + length;
    struct translation translation;
    // The likeliest obstacle is the first page that the table does not yet grant.
    while (frame_up(address + 1) < end &&
           table_translate(action->checker, action_table(action), address, access_of(action),
                           &translation) == MMU_OK)
        address = frame_up(address + 1);
    evidence_begin(action->checker, RULE_DENIED_ACCESS, 0, "%s memory that the process may %s",
                   action->job.reply.outcome == OUTCOME_KILLED ? "ended the process over"
                                                               : "refused",
                   writes(action) ? "write" : "read");
    return reach_explain(action, address, access_of(action));
}

static bool may_hold_it_anyway(const struct action *action, uint64_t address, uint64_t offset)
{
    uint8_t byte;
    space_read(action_space(action), address, &byte, 1);
    return byte == action->job.call.buffer[offset] ||
           !space_region(action_space(action), address) ||
           !space_is_known(action_space(action), address, 1);
}

static unsigned count_shared_mappings(const struct action *action, uint64_t length)
{
    unsigned count = 0;
    EACH_REGION(region, action_space(action), address_of(action), address_of(action) + length)
        count += region->mapping && region->mapping->is_shared;
    return count;
}

// A mapping's frame may be writable elsewhere: earlier in this copy, or for a step beside it.
static bool may_be_written_rightly(const struct action *action, uint64_t offset)
{
    const struct region *region = space_region(action_space(action), address_of(action) + offset);
    return region && region->mapping &&
           (action->concurrent || count_shared_mappings(action, offset));
}

// A copy may go where it must not, and fail only further on.
static bool has_trespassed(const struct action *action)
{
    uint64_t offset = action->copy.reach.possible, address = address_of(action) + offset;
    if (!writes(action) || action->job.reply.outcome != OUTCOME_ERROR ||
        offset == action->copy.length || may_be_written_rightly(action, offset))
        return false;
    struct frame *frame = action_frame(action, address);
    return frame && frame->written & lines_of(frame_offset(address), 1) &&
           !may_hold_it_anyway(action, address, offset) &&
           ram_read(&action->runner->machine->ram, frame, ALL_LINES)[frame_offset(address)] ==
               action->job.call.buffer[offset];
}

static bool judge_outcome(struct action *action, uint64_t length)
{
    if (has_trespassed(action))
        return report_forbidden(action);
    if (action_succeeded(action) && action->promise.duty == DUTY_REFUSE && !action->promise.flaw)
        return report_forbidden(action);
    if (!action_succeeded(action) && action->promise.duty == DUTY_SUCCEED &&
        !action_starved(action))
        return reach_is_excused(action, address_of(action), length) ||
               report_denied(action, length);
    return action_judge(action);
}

static bool check_received(const struct action *action, uint64_t length)
{
    uint8_t expected[FRAME_SIZE];
    for (uint64_t done = 0, part; done < length; done += part) {
        uint64_t address = address_of(action) + done;
        const uint8_t *actual = action->job.call.buffer + done;
        part = MINIMUM(length - done, FRAME_SIZE - frame_offset(address));
        space_read(action_space(action), address, expected, part);
        size_t offset = memcmp(actual, expected, part) == 0 ? part : 0;
        while (offset < part && (actual[offset] == expected[offset] ||
                                 !space_is_known(action_space(action), address + offset, 1)))
            offset++;
        if (offset == part)
            continue;
        evidence_begin(action->checker, RULE_WRONG_BYTES, 0, "copied in the wrong bytes");
        evidence_detail(action->checker,
                        "byte %lu comes from %s at 0x%lx: expected 0x%02x, got 0x%02x",
                        done + offset, TABLE_NAME(action_table(action)), address + offset,
                        expected[offset], actual[offset]);
        return evidence_walk(action->checker, action_table(action), address + offset);
    }
    return true;
}

// A copy that fails may have written any prefix of what it was allowed to. `is_sure` is cleared if
// the rest cannot be seen to be as it was.
static uint64_t written_prefix(const struct action *action, bool *is_sure)
{
    uint64_t done = 0, most = action->copy.reach.possible;
    if (action->profile->has.precise_copies && !action_starved(action))
        return most;
    // Through a second mapping, a later part of a copy may cover what an earlier part has written.
    *is_sure = !action->profile->resident_limit && !action->has_rival &&
               count_shared_mappings(action, most) <= 1 &&
               object_is_sure(&action_space(action)->own, address_of(action), most);
    for (struct frame *frame;
         *is_sure && done < most && (frame = action_frame(action, address_of(action) + done));) {
        size_t offset = frame_offset(address_of(action) + done);
        const uint8_t *bytes = ram_read(&action->runner->machine->ram, frame, ALL_LINES);
        bool known = space_is_known(action_space(action), address_of(action) + done, 1);
        for (; offset < FRAME_SIZE && done < most; offset++, done++)
            if (known && bytes[offset] != action->job.call.buffer[done])
                return done;
    }
    return done;
}

static bool judge_copy(struct action *action)
{
    if (!judge_outcome(action, action->copy.length) && !tolerance_excuses(action->runner))
        return false;
    if (!writes(action))
        return !action_succeeded(action) || check_received(action, action->copy.reach.possible);
    // Only others can see what a copy wrote before its process was ended.
    bool is_sure = action->job.reply.outcome != OUTCOME_KILLED ||
                   (action_space(action)->tasks == 1 && !action_sharing(action)->spaces.count);
    uint64_t length = action_succeeded(action) ? action->copy.reach.possible
                      : action->job.reply.outcome == OUTCOME_ERROR
                          ? written_prefix(action, &is_sure)
                          : 0;
    if (is_sure)
        reach_note_write(action, address_of(action), action->job.call.buffer, length);
    else
        reach_note_write(action, address_of(action), NULL, action->copy.reach.possible);
    action->copy.written = action->profile->resident_limit || action->has_rival ? 0 : length;
    return true;
}

// Bytes that the model has, in a page that is not mapped, must have gone somewhere else.
static bool verify_copy(struct action *action)
{
    uint64_t end = address_of(action) + action->copy.written;
    for (uint64_t address = address_of(action); address < end && action->job.call.buffer[0];
         address = frame_up(address + 1)) {
        if (action_frame(action, address))
            continue;
        evidence_begin(action->checker, RULE_WRONG_BYTES, 0,
                       "did not write the bytes where they belong");
        evidence_detail(action->checker, "%s still has no page at 0x%lx",
                        TABLE_NAME(action_table(action)), address);
        return evidence_walk(action->checker, action_table(action), address);
    }
    return true;
}

// The offset of the first NUL, or `limit`.
static uint64_t string_length(const struct space *space, uint64_t address, uint64_t limit)
{
    uint8_t bytes[256];
    for (uint64_t done = 0, part; done < limit; done += part) {
        part = MINIMUM(limit - done, sizeof bytes);
        space_read(space, address + done, bytes, part);
        const uint8_t *nul = memchr(bytes, 0, part);
        if (nul)
            return done + (nul - bytes);
    }
    return limit;
}

static bool prepare_string(struct action *action)
{
    uint64_t limit = action_operand(action, 1);
    if (action->profile->string_limit)
        limit = MINIMUM(limit, action->profile->string_limit);
    action->copy.length = action_operand(action, 1);
    action->copy.reach = reach_of(action, address_of(action), limit, ACCESS_LOAD);
    uint64_t length = action->copy.string =
        string_length(action_space(action), address_of(action), action->copy.reach.possible);
    bool goes_ahead = plan(action, MINIMUM(length + 1, limit), UNCOPIED);
    action->copy.is_known =
        space_is_known(action_space(action), address_of(action), MINIMUM(length + 1, limit));
    if (!action->copy.is_known)
        action->promise = (struct promise){.duty = DUTY_EITHER};
    else if (length == limit)
        action_refuse(action, KERNEL_ERROR_TOO_LONG, "a string that does not end within its limit");
    return goes_ahead;
}

static bool judge_string(struct action *action)
{
    uint64_t length = action->copy.string;
    if (!judge_outcome(action, length + 1))
        return false;
    if (!action_succeeded(action) || !action->copy.is_known)
        return true;
    if (!check_received(action, length + 1))
        return false;
    return action->job.reply.value == length ||
           evidence_begin(action->checker, RULE_WRONG_VALUE, 0,
                          "copied a string of %lu bytes, not %lu", action->job.reply.value, length);
}

const struct meaning copy_meaning = {
    .prepare = prepare_copy, .judge = judge_copy, .verify = verify_copy};
const struct meaning string_meaning = {.prepare = prepare_string, .judge = judge_string};
