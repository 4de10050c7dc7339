// Loads, stores and fetches: user mode runs one instruction, and the kernel gets its faults.
#include "run/reach.h"

#include "machine/host.h"

enum {
    FAULT_LIMIT = 8 // a lazy page, then a copy, then A, then D, each after a spurious one
};

static enum access access_of(const struct action *action)
{
    enum operation operation = action->step->operation;
    return operation == OP_LOAD ? ACCESS_LOAD : operation == OP_STORE ? ACCESS_STORE : ACCESS_FETCH;
}

static const char *noun_of(const struct action *action)
{
    return operation_name(action->step->operation);
}

static bool prepare(struct action *action)
{
    uint64_t address = action->call.operands[0];
    const struct region *region = model_region(&action->space->memory, address);
    struct reach reach = reach_of(action->space, address, 1, access_of(action));
    action->promise.duty = reach.sure ? DUTY_SUCCEED : reach.possible ? DUTY_EITHER : DUTY_REFUSE;
    action->situation = reach_situation(action->space, address);
    return !region || region->kind != REGION_FOREIGN;
}

static bool request(struct action *action, enum kernel_request request, struct kernel_reply *reply)
{
    struct kernel_call call = action->call;
    call.request = request;
    return guest_call(&call, 0, reply,
                      request == REQUEST_FAULT ? action_span_of(action->space) : 0);
}

static void remember_tag(struct space *space, struct tlb_tag tag)
{
    for (size_t i = space->tags.count; i-- > 0;) {
        struct tlb_tag *known = &space->tags.items[i];
        if (known->hart == tag.hart && known->asid == tag.asid)
            return;
        if (!tlb_holds(*known, space->identity))
            *known = space->tags.items[--space->tags.count];
    }
    *VECTOR_PUSH(&space->tags) = tag;
}

static bool enter(struct action *action)
{
    struct kernel_reply reply;
    hart = &harts[action->call.hart];
    if (!world.profile->switches_tables)
        return true;
    if (!request(action, REQUEST_ENTER, &reply))
        return false;
    if (!ram.unwatched)
        remember_tag(action->space, tlb_enter(action->space->root, action->space->global_leaves));
    return incident.kind == INCIDENT_NONE;
}

static bool leave(struct action *action)
{
    struct kernel_reply reply;
    if (!world.profile->switches_tables)
        return true;
    if (!request(action, REQUEST_LEAVE, &reply))
        return false;
    if (!ram.unwatched && world.profile->kernel_root)
        tlb_enter(world.profile->kernel_root, false);
    return incident.kind == INCIDENT_NONE;
}

// The hardware sets A or D. Whoever wrote the entry stays its author.
static void update_entry(const struct translation *translation)
{
    uint64_t place = translation->path[translation->depth - 1].address;
    struct frame *table = ram_frame(place);
    size_t offset = frame_offset(place), size = world.geometry->entry_bytes;
    memcpy((ram.unwatched ? ram_raw(table) : ram_write(table, lines_of(offset, size))) + offset,
           &translation->update, size);
}

static bool check_code(const struct action *action, const struct frame *frame)
{
    uint64_t filled_at =
        frame->just_issued ? MAXIMUM(frame->issued_at, frame->written_at) : frame->filled_at;
    if (ram.unwatched || !world.profile->options.strict || tlb_code_is_fresh(filled_at))
        return true;
    evidence_begin(RULE_STALE_INSTRUCTION, 0,
                   "let a process run code with no fence.i since it was written");
    evidence.function = world.profile->switch_function ? world.profile->switch_function
                                                       : world.profile->functions[OP_EXEC];
    evidence_detail("hart %u may fetch what frame 0x%lx held before %s got it at 0x%lx", hart->id,
                    ram_address(frame), space_name(action->space), action->call.operands[0]);
    evidence_clue("written by", frame->written_by);
    return evidence_walk(action->space, action->call.operands[0]);
}

static bool carry_out(struct action *action, const struct translation *translation)
{
    struct frame *frame = ram_frame(translation->physical);
    size_t offset = frame_offset(translation->physical);
    action->touch.done = true;
    action->reply = (struct kernel_reply){0};
    if (action->promise.duty == DUTY_REFUSE && !ram.unwatched)
        return true; // a finding, which the access itself would only blur
    if (translation->update)
        update_entry(translation);
    if (action->step->operation == OP_LOAD)
        action->reply.value = ram_read(frame, lines_of(offset, 1))[offset];
    if (action->step->operation == OP_STORE)
        (ram.unwatched ? ram_raw(frame) : ram_write(frame, lines_of(offset, 1)))[offset] =
            action->call.operands[1];
    return action->step->operation != OP_FETCH || check_code(action, frame);
}

static bool attempt(struct action *action)
{
    struct translation translation;
    uint64_t address = action->call.operands[0];
    if (!enter(action))
        return false;
    action->touch.fault = space_translate(action->space, address, access_of(action), &translation);
    const struct tlb_change *stale =
        action->touch.fault ? NULL : tlb_spurious_fault(address, access_of(action));
    action->touch.spurious = stale;
    if (stale)
        action->touch.stale = *stale;
    else if (action->touch.fault == MMU_OK && !carry_out(action, &translation))
        return false;
    if (!leave(action))
        return false;
    if (action->touch.done)
        return true;
    action->touch.faults++;
    action->reply.outcome = OUTCOME_KILLED;
    if (!world.profile->handles_faults)
        return true;
    bool may_end =
        action->promise.duty != DUTY_SUCCEED || action->step->fail || pool.budget != PRESSURE_OFF;
    return action_spend(may_end ? action_span_of(action->space) / PAGES_PER_UNIT : 0) &&
           request(action, REQUEST_FAULT, &action->reply);
}

static bool is_pending(const struct action *action)
{
    return !action->touch.done && action_succeeded(action) && action->touch.faults < FAULT_LIMIT;
}

// Alone, a hart has the rules checked between a fault and the retry. Among others it cannot wait.
static bool perform(struct action *action)
{
    do {
        if (!attempt(action))
            return false;
    } while (action->concurrent && is_pending(action));
    return true;
}

static bool report_fault(const struct action *action, enum rule rule, const char *what)
{
    enum mmu_fault fault = action->touch.fault;
    uint64_t address = action->call.operands[0];
    if (action->touch.spurious && entry_is_pointer(action->touch.stale.after))
        evidence_begin(RULE_STALE_TRANSLATION, action->touch.stale.site,
                       "linked a table, and no fence of all addresses followed on hart %u",
                       action->call.hart);
    else if (action->touch.spurious)
        evidence_begin(RULE_STALE_TRANSLATION, 0,
                       "does not cope with a fault from an entry that was raised without a fence");
    if (action->touch.spurious) {
        tlb_describe(&action->touch.stale, evidence.detail, sizeof evidence.detail);
        evidence_clue("changed by", action->touch.stale.site);
        return evidence_walk(action->space, address);
    }
    if (fault == MMU_ACCESSED_CLEAR || fault == MMU_DIRTY_CLEAR) {
        evidence_begin(RULE_ACCESSED_DIRTY, 0,
                       "neither sets A and D in advance nor handles the fault");
        evidence.function = world.profile->functions[OP_LOAD];
    } else {
        evidence_begin(rule, 0, "%s", what);
    }
    evidence_detail("the %s faulted because %s", noun_of(action), mmu_reason(fault));
    return reach_explain(action->space, address, access_of(action));
}

static bool judge_success(struct action *action)
{
    struct space *space = action->space;
    uint64_t address = action->call.operands[0];
    uint8_t byte = action->call.operands[1];
    if (action->promise.duty == DUTY_REFUSE) {
        // If a table is to blame, the check of the mappings says more.
        if (!action->concurrent &&
            (check_range(space, address, address + 1), !check_changes(false)))
            return false;
        evidence_begin(RULE_FORBIDDEN_ACCESS, 0, "let through a %s that the process may not make",
                       noun_of(action));
        return reach_explain(space, address, access_of(action));
    }
    if (action->step->operation == OP_STORE) {
        model_write(&space->memory, address, &byte, 1);
        check_range(space, address, address + 1);
    } else if (action->step->operation == OP_LOAD && reach_is_known(space, address, 1)) {
        model_read(&space->memory, address, &byte, 1);
        if (byte == action->reply.value)
            return true;
        evidence_begin(RULE_WRONG_BYTES, 0, "let a process load the wrong byte");
        evidence_detail("%s at 0x%lx: expected 0x%02x, reads 0x%02lx", space_name(space), address,
                        byte, action->reply.value);
        return evidence_walk(space, address);
    }
    return true;
}

static bool conclude(struct action *action)
{
    action->again = is_pending(action);
    if (action->again)
        return true;
    if (action->touch.done)
        return ram.unwatched || judge_success(action);
    if (action_succeeded(action))
        return report_fault(action, RULE_FAULT_LOOP,
                            "returns from a fault without curing it, for ever");
    action->reply = (struct kernel_reply){.outcome = OUTCOME_KILLED};
    if (!ram.unwatched && action->promise.duty == DUTY_SUCCEED &&
        !reach_is_excused(action, action->call.operands[0], 1))
        return report_fault(action, RULE_DENIED_ACCESS, "ended a process for a legal access");
    return true;
}

// A kernel without a fault handler is asked to end the process, as nothing else would.
static bool perform_or_end(struct action *action)
{
    struct kernel_reply reply;
    struct kernel_call exit = {
        .operation = OP_EXIT, .hart = action->call.hart, .space = action->call.space};
    if (!perform(action))
        return false;
    bool must_end =
        !action->touch.done && !world.profile->handles_faults && space_is_process(action->space);
    return !must_end || guest_call(&exit, 0, &reply, action_span_of(action->space));
}

const struct handler touch_handler = {
    .prepare = prepare, .perform = perform_or_end, .conclude = conclude};
