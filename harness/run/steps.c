#include "run/steps.h"

#include "base/random.h"
#include "machine/access.h"
#include "run/action.h"

struct member {
    struct action action;
    size_t index;
    bool runs;
    uint32_t switch_points;
    struct kernel_call answered_call; // in a group; `conclude` may have planned another since
};

static void begin(struct player *player, const struct trace *trace, size_t index,
                  struct member *member)
{
    const struct step *step = &trace->steps.items[index];
    *member = (struct member){.action = {.step = step, .command = trace_command(trace, step)},
                              .index = index};
    player->circumstances.step = player->first_index + index;
    player->circumstances.operation = step->operation;
}

static void point_at(struct player *player, const struct member *member)
{
    player->circumstances.step = player->first_index + member->index;
    player->circumstances.operation = member->action.step->operation;
}

static bool meets_expectation(const struct action *action)
{
    const struct step *step = action->step;
    enum outcome outcome = action->reply.outcome;
    if (step->expectation == EXPECT_NOTHING || stage.plentiful)
        return true;
    enum outcome expected = step->expectation == EXPECT_VALUE ? OUTCOME_OK : step->expected;
    if (outcome == expected &&
        (step->expectation == EXPECT_OUTCOME || action->reply.value == step->expected))
        return true;
    evidence_begin(RULE_UNEXPECTED, 0, "gave another result than the trace expects");
    if (outcome == expected)
        return evidence_detail("expected 0x%02lx, got 0x%02lx", step->expected,
                               action->reply.value);
    return evidence_detail("expected %s, got %s", outcome_name(expected), outcome_name(outcome));
}

// Written results count on every earlier step, so they lapse once the kernel has lacked one.
static bool report(struct player *player, const struct member *member)
{
    const struct action *action = &member->action;
    const struct allowance *allowance = &harts[action->call.hart].allowance;
    *(action->reply.outcome == OUTCOME_SKIPPED ? &player->result->skipped
                                               : &player->result->steps) += 1;
    player->result->unsupported +=
        action->unsupported || (action->answered && action->reply.outcome == OUTCOME_SKIPPED);
    if (stage_has_stopped() || (!player->result->unsupported && !meets_expectation(action)))
        return false;
    if (!stage.observer || !stage.observer->after)
        return true;
    struct run_event event = {
        .index = player->first_index + member->index,
        .step = action->step,
        .outcome = action->reply.outcome,
        .value = action->reply.value,
        .allocations = member->runs ? allowance->attempts : 0,
        .odd_allocation = member->runs ? allowance->deeper_attempt : 0,
        .switch_points = member->switch_points,
        .starved = member->runs && allowance->starved,
    };
    uint64_t kind = action->step->operation << 8 | action->step->subject << 6 | event.outcome << 2 |
                    event.starved << 1 | (member->switch_points > 0);
    event.feature = hash_mix(
        kind, (uint64_t)(member->runs && !member->switch_points ? action->situation : 0) << 32);
    stage.observer->after(stage.observer->context, &event);
    return true;
}

static bool play_alone(struct player *player, const struct trace *trace, size_t index,
                       unsigned round)
{
    struct member member;
    struct action *action = &member.action;

    begin(player, trace, index, &member);
    member.runs = action_prepare(action, action->step->hart % world.profile->options.harts, round);
    if (member.runs) {
        action_tell_before(action);
        if (action_complete(action))
            action_finish(action);
    } else {
        action_spend(1);
    }
    return report(player, &member);
}

static bool play_repeats(struct player *player, const struct trace *trace, size_t index,
                         unsigned first_round)
{
    for (unsigned round = first_round; round < MAXIMUM(1, trace->steps.items[index].repeat);
         round++)
        if (!play_alone(player, trace, index, round))
            return false;
    return true;
}

static bool involves(const struct step *step, unsigned name)
{
    return step->name == name || (step->operation == OP_FORK && step->other == name);
}

// How many steps from `first` on run at once. They have no process in common, so each has the same
// effect on the model in any order.
static unsigned group_size(const struct trace *trace, size_t first)
{
    const struct step *steps = trace->steps.items + first;
    unsigned size = 1, most = MINIMUM(world.profile->options.harts, trace->steps.count - first);
    for (; steps->subject == SUBJECT_PROCESS && size < most; size++) {
        const struct step *next = &steps[size];
        bool joins = next->concurrent && next->subject == SUBJECT_PROCESS;
        for (unsigned i = 0; joins && i < size; i++)
            joins = !involves(&steps[i], next->name) &&
                    !(next->operation == OP_FORK && involves(&steps[i], next->other));
        if (!joins)
            break;
    }
    return size;
}

struct group {
    struct member members[HART_LIMIT];

    unsigned size;
    struct task tasks[HART_LIMIT];
    unsigned task_count;
};

static const struct member *stopped_member;

static void run_member(void *context)
{
    struct member *member = context;
    if (action_perform(&member->action))
        return;
    stopped_member = member;
    schedule_stop();
}

static void prepare_group(struct player *player, const struct trace *trace, size_t first,
                          struct group *group)
{
    unsigned busy = 0, hart_count = world.profile->options.harts;
    for (unsigned i = 0; i < group->size && !stage_has_stopped(); i++) {
        struct member *member = &group->members[i];

        begin(player, trace, first + i, member);
        const struct step *step = member->action.step;
        unsigned number = step->hart % hart_count, switches = 0;
        while (busy & 1U << number)
            number = (number + 1) % hart_count;
        busy |= 1U << number;
        member->action.concurrent = true;
        member->runs = action_prepare(&member->action, number, 0);

        while (!player->serial && switches < SWITCH_LIMIT && step->switches[switches])
            switches++;
        if (member->runs)
            group->tasks[group->task_count++] =
                (struct task){number, run_member, member, step->switches, switches, 0};
    }
}

static bool run_group(struct player *player, struct group *group)
{
    stopped_member = NULL;
    if (!ram.unwatched)
        access_expose_variables();
    schedule_run(group->tasks, group->task_count);
    if (sites.deep)
        race_study(player->circumstances.races);
    for (const struct task *task = group->tasks; task < group->tasks + group->task_count; task++) {
        struct member *member = task->context;
        member->switch_points = task->points;
        if (action_starved(&member->action))
            stage.failure = harts[task->hart].allowance.starved_at;
    }
    if (stopped_member)
        point_at(player, stopped_member);
    for (unsigned i = 0; i < group->task_count && !stage_has_stopped(); i++) {
        struct member *member = group->tasks[i].context;
        point_at(player, member);
        member->answered_call = member->action.call;
        action_conclude(&member->action);
    }
    return !stage_has_stopped() && action_check(false);
}

static bool finish_member(struct player *player, struct member *member)
{
    struct action *action = &member->action;
    point_at(player, member);
    action->concurrent = false;
    if (member->runs) {
        struct kernel_call next = action->call;
        action->call = member->answered_call;
        action_tell_before(action);
        action_tell_called(action);
        action->call = next;
        if (!action->again || action_complete(action))
            action_finish(action);
    }
    return report(player, member);
}

static bool play_group(struct player *player, const struct trace *trace, size_t first,
                       unsigned size)
{
    struct group group = {.size = size};
    prepare_group(player, trace, first, &group);
    if (stage_has_stopped() || !run_group(player, &group))
        return false;
    for (unsigned i = 0; i < size; i++)
        if (!finish_member(player, &group.members[i]))
            return false;
    for (unsigned i = 0; i < size; i++)
        if (!play_repeats(player, trace, first + i, 1))
            return false;
    return true;
}

bool steps_play(struct player *player, const struct trace *trace, size_t first)
{
    for (size_t index = first, size; index < trace->steps.count; index += size) {
        size = group_size(trace, index);
        stage.earlier_failure = stage.failure ? stage.failure : stage.earlier_failure;
        stage.failure = 0;
        if (size > 1 ? !play_group(player, trace, index, size)
                     : !play_repeats(player, trace, index, 0))
            return false;
    }
    return true;
}
