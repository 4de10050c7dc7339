#include "run/steps.h"

#include "base/random.h"
#include "run/rivals.h"

void steps_begin(struct player *player, struct runner *runner, struct run_result *result,
                 bool serial)
{
    player->runner = runner;
    player->result = result;
    player->first_index = player->blocked = 0;
    player->serial = serial;
    for (unsigned i = 0; i < WORKSPACE_LIMIT; i++)
        player->members[i].in_use = false;
}

static void point_at(struct player *player, const struct member *member)
{
    player->runner->playback.circumstances.step = member->index;
    player->runner->playback.circumstances.operation = member->action.step->operation;
}

static struct member *begin(struct player *player, const struct trace *trace, size_t index)
{
    struct member *member = player->members;
    while (member->in_use)
        member++;
    member->in_use = true;
    member->index = player->first_index + index;
    action_begin(&member->action, player->runner, &trace->steps.items[index]);
    member->action.workspace = &player->runner->workspaces[member - player->members];
    member->action.command = trace_command(trace, &trace->steps.items[index]);
    point_at(player, member);
    return member;
}

static bool meets_expectation(const struct action *action)
{
    const struct step *step = action->step;
    const struct kernel_reply *reply = &action->job.reply;
    if (step->expectation == EXPECT_NOTHING || action->runner->playback.plentiful)
        return true;
    enum outcome expected = step->expectation == EXPECT_VALUE ? OUTCOME_OK : step->expected;
    if (reply->outcome == expected &&
        (step->expectation == EXPECT_OUTCOME || reply->value == step->expected))
        return true;
    evidence_begin(action->checker, RULE_UNEXPECTED, 0,
                   "gave another result than the trace expects");
    if (reply->outcome == expected)
        return evidence_detail(action->checker, "expected 0x%02lx, got 0x%02lx", step->expected,
                               reply->value);
    return evidence_detail(action->checker, "expected %s, got %s", outcome_name(expected),
                           outcome_name(reply->outcome));
}

static void tell_after(const struct run_observer *observer, const struct member *member)
{
    const struct action *action = &member->action;
    const struct job *job = &action->job;
    struct run_event event = {
        .index = member->index,
        .step = action->step,
        .outcome = job->reply.outcome,
        .value = job->reply.value,
        .allocations = job->allowance.attempts,
        .odd_allocation = job->allowance.deeper_attempt,
        .switch_points = job->switch_points,
        .instructions = job->instructions,
        .starved = job->allowance.starved,
    };
    uint64_t kind = action->step->operation << 8 | action->step->subject << 6 | event.outcome << 2 |
                    event.starved << 1 | (job->switch_points > 0);
    event.feature = hash_mix(
        kind, (uint64_t)(member->runs && !job->switch_points ? action->situation : 0) << 32);
    observer->after(observer->context, &event);
}

// A written result depends on every earlier step. So once the kernel has lacked a step, no result
// is checked.
static bool report(struct player *player, struct member *member)
{
    const struct action *action = &member->action;
    const struct run_observer *observer = player->runner->playback.observer;
    bool skipped = action->job.reply.outcome == OUTCOME_SKIPPED;
    member->in_use = false;
    *(skipped ? &player->result->skipped : &player->result->steps) += 1;
    player->result->unjudged += player->runner->judges && !player->runner->playback.judges;
    player->result->unsupported += action->unsupported || (action->answered && skipped);
    bool was_tolerated = player->runner->playback.tolerance.used;
    if (runner_has_stopped(player->runner) ||
        (!player->result->unsupported && !was_tolerated && !meets_expectation(action)))
        return false;
    if (observer && observer->after)
        tell_after(observer, member);
    return true;
}

static void mark_blocked(struct player *player, struct action *action, bool blocked)
{
    player->blocked += blocked ? 1 : -1;
    if (action->task)
        model_block(&player->runner->model, action->task, blocked);
    if (action->other)
        model_block(&player->runner->model, action->other, blocked);
    if (player->blocked > WORKSPACE_LIMIT - HART_LIMIT)
        incident_note(&player->runner->machine->incident, INCIDENT_UNSUPPORTED, 0,
                      "more than %d steps are blocked at once", WORKSPACE_LIMIT - HART_LIMIT);
}

// Takes a step that runs as far as it goes now. `has_more` is false if only its finish is left.
static bool carry_on(struct player *player, struct member *member, bool has_more)
{
    struct action *action = &member->action;
    bool goes_on = !has_more || action_complete(action);
    if (goes_on && action->job.state == JOB_BLOCKED) {
        mark_blocked(player, action, true);
        return !runner_has_stopped(player->runner);
    }
    if (goes_on)
        action_finish(action);
    return report(player, member);
}

// One step's end may be what another was waiting for.
static bool take_up_blocked(struct player *player)
{
    for (unsigned before = 0; player->blocked && player->blocked != before;) {
        before = player->blocked;
        for (struct member *member = player->members; member < player->members + WORKSPACE_LIMIT;
             member++) {
            if (!member->in_use)
                continue;
            point_at(player, member);
            mark_blocked(player, &member->action, false);
            if (!carry_on(player, member, true))
                return false;
        }
    }
    return true;
}

static bool play_alone(struct player *player, const struct trace *trace, size_t index,
                       unsigned repeat)
{
    struct member *member = begin(player, trace, index);
    struct action *action = &member->action;
    member->runs =
        action_prepare(action, member->action.step->hart % action->profile->options.harts, repeat);
    if (!member->runs) {
        machine_spend(player->runner->machine, 1);
        return report(player, member);
    }
    action_tell_before(action);
    return carry_on(player, member, true) && take_up_blocked(player);
}

static bool play_repeats(struct player *player, const struct trace *trace, size_t index,
                         unsigned first_repeat)
{
    for (unsigned repeat = first_repeat; repeat < MAXIMUM(1, trace->steps.items[index].repeat);
         repeat++)
        if (!play_alone(player, trace, index, repeat))
            return false;
    return true;
}

// How many steps from `first` on run at once.
static unsigned group_size(const struct runner *runner, const struct trace *trace, size_t first,
                           size_t end)
{
    const struct step *steps = trace->steps.items + first;
    unsigned size = 1, most = MINIMUM(runner->profile.options.harts, end - first);
    for (; size < most && steps[size].concurrent; size++)
        for (unsigned i = 0; i < size; i++)
            if (!rivals_may_meet(runner, &steps[i], &steps[size]))
                return size;
    return size;
}

struct group {
    struct member *members[HART_LIMIT];
    unsigned size;
    struct action *actions[HART_LIMIT]; // of those that run
    struct job *jobs[HART_LIMIT];
    unsigned job_count;
};

static bool prepare_group(struct player *player, const struct trace *trace, size_t first,
                          struct group *group)
{
    unsigned busy = 0, hart_count = player->runner->profile.options.harts;
    for (unsigned i = 0; i < group->size; i++) {
        struct member *member = group->members[i] = begin(player, trace, first + i);
        struct job *job = &member->action.job;
        unsigned hart = member->action.step->hart % hart_count;
        while (busy & 1U << hart)
            hart = (hart + 1) % hart_count;
        busy |= 1U << hart;
        member->action.concurrent = true;
        member->runs = action_prepare(&member->action, hart, 0);
        if (runner_has_stopped(player->runner))
            return false;
        job->switches = member->action.step->switches;
        while (!player->serial && job->switch_count < SWITCH_LIMIT &&
               job->switches[job->switch_count])
            job->switch_count++;
        group->actions[group->job_count] = &member->action;
        group->jobs[group->job_count] = job;
        group->job_count += member->runs;
    }
    rivals_expect(group->actions, group->job_count);
    return true;
}

static bool conclude_group(struct player *player, struct group *group)
{
    struct rivals rivals;
    rivals_begin(&rivals, group->actions, group->job_count);
    for (struct action *action; (action = rivals_next(&rivals));) {
        struct member **member = group->members;
        while (&(*member)->action != action)
            member++;
        point_at(player, *member);
        (*member)->answered_call = action->job.call;
        if (!rivals_conclude(&rivals, action))
            return false;
    }
    rivals_end(&rivals);
    return true;
}

static bool run_group(struct player *player, struct group *group)
{
    struct runner *runner = player->runner;
    struct member **members = group->members, **end = members + group->size;
    for (struct member **member = members; member < end; member++)
        if ((*member)->runs && !action_launch(&(*member)->action))
            return false;
    if (group->job_count)
        runner->backend->methods->run(runner->backend, group->jobs, group->job_count);
    if (group->job_count && runner->machine->sites.deep)
        race_study(&runner->checker, runner->playback.circumstances.races);
    for (struct member **member = members; member < end; member++) {
        const struct job *job = &(*member)->action.job;
        if (job->allowance.starved)
            runner->playback.failure = job->allowance.starved_at;
        if (job->state == JOB_STOPPED)
            point_at(player, *member);
    }
    return !runner_has_stopped(runner) && conclude_group(player, group) &&
           action_check(runner, false);
}

static bool finish_member(struct player *player, struct member *member)
{
    struct action *action = &member->action;
    struct kernel_call next = action->job.call;
    point_at(player, member);
    action->concurrent = false;
    action->job.switches = NULL;
    if (!member->runs)
        return report(player, member);
    if (action->job.state == JOB_BLOCKED) {
        action_tell_before(action);
        return carry_on(player, member, false);
    }
    action->job.call = member->answered_call;
    action_tell_before(action);
    action_tell_called(action);
    action->job.call = next;
    return carry_on(player, member, action->again);
}

static bool play_group(struct player *player, const struct trace *trace, size_t first,
                       unsigned size)
{
    struct group group = {.size = size};
    if (!prepare_group(player, trace, first, &group) || !run_group(player, &group))
        return false;
    for (unsigned i = 0; i < size; i++)
        if (!finish_member(player, group.members[i]))
            return false;
    if (!take_up_blocked(player))
        return false;
    for (unsigned i = 0; i < size; i++)
        if (!play_repeats(player, trace, first + i, 1))
            return false;
    return true;
}

static bool play_once(struct player *player, const struct trace *trace, size_t first, size_t end)
{
    struct playback *playback = &player->runner->playback;
    for (size_t index = first, size; index < end; index += size) {
        size = group_size(player->runner, trace, index, end);
        playback->earlier_failure = playback->failure ?: playback->earlier_failure;
        playback->failure = 0;
        bool goes_on = size > 1 ? play_group(player, trace, index, size)
                                : play_repeats(player, trace, index, 0);
        tolerance_end_step(player->runner);
        if (!goes_on)
            return false;
    }
    return true;
}

bool steps_play(struct player *player, const struct trace *trace, size_t first)
{
    for (size_t end; first < trace->steps.count; first = end) {
        end = trace_loop_end(trace, first);
        for (uint32_t left = MAXIMUM(trace->steps.items[first].rounds, 1); left > 0; left--)
            if (!play_once(player, trace, first, end))
                return false;
    }
    return true;
}

bool steps_end(struct player *player)
{
    if (player->blocked)
        incident_note(&player->runner->machine->incident, INCIDENT_UNSUPPORTED, 0,
                      "a step is still blocked at the end of the trace");
    return !player->blocked;
}
