// Loads, stores and fetches: user mode runs one instruction, and the kernel gets its faults.

#include "check/mappings.h"
#include "run/reach.h"

static bool prepare(struct action *action)
{
    const struct machine *machine = action->runner->machine;
    uint64_t address = action_operand(action, 0);
    enum access kind = operation_table[action->step->operation].needs;
    const struct region *region = space_region(action_space(action), address);
    struct reach reach = reach_of(action, address, 1, kind);
    action->promise.duty = reach.sure ? DUTY_SUCCEED : reach.possible ? DUTY_EITHER : DUTY_REFUSE;
    action->situation = reach_situation(action, address);
    action->pages = action_span(action);
    bool may_end = !reach.sure || action->step->fail || machine->pool.budget != PRESSURE_OFF;
    action->touch = (struct user_access){
        .root = action_table(action)->root,
        .address = address,
        .kind = kind,
        .byte = kind == ACCESS_STORE ? action_operand(action, 1) : 0,
        .forbidden = !reach.possible && action->runner->playback.judges,
        .fault_work = may_end ? action->pages / PAGES_PER_UNIT : 0,
    };
    action->job.access = &action->touch;
    action->claim = (struct claim){address, address + 1, .reads = kind == ACCESS_LOAD,
                                   .writes = kind == ACCESS_STORE};
    return (!region || region->kind != REGION_FOREIGN) &&
           (reach.sure || !action_endangers_threads(action));
}

static bool report_spurious_fault(struct action *action)
{
    struct checker *checker = action->checker;
    const struct tlb_change *stale = &action->touch.stale;
    unsigned hart = action->job.call.hart;
    if (entry_is_pointer(stale->after))
        evidence_begin(checker, RULE_STALE_TRANSLATION, stale->site,
                       "linked a table, and no fence of all addresses followed on hart %u", hart);
    else
        evidence_begin(checker, RULE_STALE_TRANSLATION, 0,
                       "does not cope with a fault from an entry that was raised without a fence");
    tlb_describe(checker->machine, hart, stale, checker->evidence.detail,
                 sizeof checker->evidence.detail);
    evidence_clue(checker, "changed by", stale->site);
    return evidence_walk(checker, action_table(action), action->touch.address);
}

static bool report_fault(struct action *action, enum rule rule, const char *what)
{
    struct checker *checker = action->checker;
    enum mmu_fault fault = action->touch.fault;
    if (action->touch.spurious)
        return report_spurious_fault(action);
    if (fault == MMU_ACCESSED_CLEAR || fault == MMU_DIRTY_CLEAR) {
        evidence_begin(checker, RULE_ACCESSED_DIRTY, 0,
                       "neither sets A and D in advance nor handles the fault");
        checker->evidence.function = action->profile->functions[OP_LOAD];
    } else {
        evidence_begin(checker, rule, 0, "%s", what);
    }
    evidence_detail(checker, "the %s faulted because %s", operation_name(action->step->operation),
                    mmu_reason(fault));
    return reach_explain(action, action->touch.address, action->touch.kind);
}

static bool report_stale_code(struct action *action)
{
    struct checker *checker = action->checker;
    const struct frame *frame = action->touch.stale_code;
    evidence_begin(checker, RULE_STALE_INSTRUCTION, 0,
                   "let a process run code with no fence.i since it was written");
    checker->evidence.function =
        action->profile->switch_function ?: action->profile->functions[OP_EXEC];
    evidence_detail(checker, "hart %u may fetch what frame 0x%lx held before %s got it at 0x%lx",
                    action->job.call.hart, ram_address(&checker->machine->ram, frame),
                    TABLE_NAME(action_table(action)), action->touch.address);
    evidence_clue(checker, "written by", frame->written_by);
    return evidence_walk(checker, action_table(action), action->touch.address);
}

static bool report_forbidden(struct action *action)
{
    struct checker *checker = action->checker;
    uint64_t address = action->touch.address;
    // If a table is to blame, the check of the mappings says more.
    check_range(checker, action_table(action), address, address + 1);
    if (!action->concurrent && !action_check(action->runner, false))
        return false;
    if (action->runner->playback.tolerance.is_in_force)
        return true;
    evidence_begin(checker, RULE_FORBIDDEN_ACCESS, 0,
                   "let through a %s that the process may not make",
                   operation_name(action->step->operation));
    return reach_explain(action, address, action->touch.kind);
}

static bool judge_success(struct action *action)
{
    const struct user_access *access = &action->touch;
    struct space *space = action_space(action);
    uint8_t expected;
    if (action->promise.duty == DUTY_REFUSE)
        return report_forbidden(action);
    if (access->stale_code)
        return report_stale_code(action);
    if (access->kind == ACCESS_STORE)
        reach_note_write(action, access->address, &access->byte, 1);
    if (access->kind != ACCESS_LOAD || !space_is_known(space, access->address, 1))
        return true;
    space_read(space, access->address, &expected, 1);
    if (expected == access->byte)
        return true;
    evidence_begin(action->checker, RULE_WRONG_BYTES, 0, "let a process load the wrong byte");
    evidence_detail(action->checker, "%s at 0x%lx: expected 0x%02x, reads 0x%02x",
                    TABLE_NAME(action_table(action)), access->address, expected, access->byte);
    mappings_explain(action->checker, action_table(action), access->address);
    return evidence_walk(action->checker, action_table(action), access->address);
}

static bool judge(struct action *action)
{
    if (action->touch.done)
        return judge_success(action);
    return action_succeeded(action) || action->promise.duty != DUTY_SUCCEED ||
           reach_is_excused(action, action->touch.address, 1) ||
           report_fault(action, RULE_DENIED_ACCESS, "ended a process for a legal access");
}

static void apply(struct action *action)
{
    const struct user_access *access = &action->touch;
    action->again = user_access_is_pending(access, &action->job.reply);
    if (access->done)
        action->job.reply.value = access->kind == ACCESS_LOAD ? access->byte : 0;
    else if (action_succeeded(action) && !action->again) // a hang is reported even without checks
        report_fault(action, RULE_FAULT_LOOP, "returns from a fault without curing it, for ever");
    else if (!action->again)
        action->job.reply = (struct kernel_reply){.outcome = OUTCOME_KILLED};
}

const struct meaning touch_meaning = {.prepare = prepare, .judge = judge, .apply = apply};
