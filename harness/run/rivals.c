#include "run/rivals.h"

enum {
    MODEST_CHANGE = 16 << 20 // of the break
};

// The order in which steps are concluded.
enum rank {
    RANK_ACCESS,
    RANK_REMOVAL,
    RANK_BREAK, // sbrk and fork, which each say what break they met
    RANK_ADDITION,
    RANK_EXIT,
};

static bool involves(const struct step *step, unsigned name)
{
    return step->name == name || (operation_names_other(step->operation) && step->other == name);
}

// These give names their meaning for every process.
static bool runs_alone(const struct step *step)
{
    return step->subject != SUBJECT_PROCESS || step->operation == OP_SHMGET ||
           step->operation == OP_SHMRM || step->operation == OP_LEND;
}

// The arguments of an exec lie in memory that other threads could change.
bool rivals_may_meet(const struct runner *runner, const struct step *first,
                     const struct step *second)
{
    if (runs_alone(first) || runs_alone(second) || involves(first, second->name) ||
        (operation_names_other(second->operation) && involves(first, second->other)))
        return false;
    const struct space *space = runner->model.tasks[first->name].space;
    return !space || space != runner->model.tasks[second->name].space ||
           !runner->profile.arguments_from_user ||
           (first->operation != OP_EXEC && second->operation != OP_EXEC);
}

static enum operation operation_of(const struct action *action)
{
    return action->step->operation;
}

static bool is_access(const struct action *action)
{
    return operation_table[operation_of(action)].needs;
}

static bool changes_pages(const struct action *action)
{
    return action->claim.takes || action->claim.gives;
}

static bool overlap(const struct claim *a, const struct claim *b, uint64_t unit)
{
    return a->from < a->to && b->from < b->to && a->from / unit <= (b->to - 1) / unit &&
           b->from / unit <= (a->to - 1) / unit;
}

static bool are_threads(const struct action *a, const struct action *b)
{
    return a != b && action_space(a) == action_space(b);
}

static uint64_t size_of_change(const struct action *sbrk)
{
    return sbrk->sbrk.shrinks ? -action_operand(sbrk, 0) : action_operand(sbrk, 0);
}

// A step of the break may concern any page that the changes of its group can reach together. Even
// within one page, a kernel may go by the exact break.
static void widen_to_all_breaks(struct action *action, struct action *const *actions,
                                unsigned count)
{
    uint64_t end = action_space(action)->at.end, from = end, to = end;
    for (unsigned i = 0; i < count; i++) {
        if (operation_of(actions[i]) != OP_SBRK || action_space(actions[i]) != action_space(action))
            continue;
        if (actions[i]->sbrk.shrinks)
            from -= MINIMUM(from, size_of_change(actions[i]));
        else
            to += MINIMUM(size_of_change(actions[i]), action->profile->maxva);
    }
    action->claim = (struct claim){from, frame_up(to), .takes = from < end, .gives = end < to};
}

// Whether a step beside it may take a part of its range away, or give one.
static bool may_lose(const struct action *action, const struct action *other)
{
    return are_threads(action, other) && other->claim.takes &&
           overlap(&action->claim, &other->claim, 1);
}

static bool may_gain(const struct action *action, const struct action *other)
{
    return are_threads(action, other) && other->claim.gives &&
           overlap(&action->claim, &other->claim, 1);
}

void rivals_expect(struct action *const *actions, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        for (unsigned j = 0; j < count; j++)
            actions[i]->has_rival |= are_threads(actions[i], actions[j]);
        if (actions[i]->has_rival && operation_of(actions[i]) == OP_SBRK)
            widen_to_all_breaks(actions[i], actions, count);
    }
    for (unsigned i = 0; i < count; i++) {
        struct action *action = actions[i];
        bool loses = false, gains = false;
        for (unsigned j = 0; j < count && action->has_rival && is_access(action); j++) {
            loses |= may_lose(action, actions[j]);
            gains |= may_gain(action, actions[j]);
        }
        action->unjudged = gains && (loses || action->promise.duty != DUTY_SUCCEED);
        if (action->unjudged && action->job.access)
            action->job.access->forbidden = false;
    }
}

static bool share_bytes(const struct action *a, const struct action *b)
{
    return (are_threads(a, b) && overlap(&a->claim, &b->claim, MODEL_LINE)) ||
           (a != b && sharing_meet((struct echo){action_space(a), a->claim.from, a->claim.to},
                                   (struct echo){action_space(b), b->claim.from, b->claim.to}));
}

static void weigh_access(struct rival *rival, const struct action *other)
{
    struct action *action = rival->action;
    bool conflicts = (action->claim.writes || other->claim.writes) && is_access(other) &&
                     share_bytes(action, other);
    // A step that got through before its pages went is like any other.
    bool has_passed = action->job.access ? action->job.access->done : action_succeeded(action);
    action->unjudged |= (may_lose(action, other) && !has_passed) ||
                        (conflicts && operation_of(action) == OP_COPYINSTR);
    action->has_rival |= conflicts;
    rival->blurs |= action->claim.writes && (conflicts || action->unjudged);
}

static bool is_modest_sbrk(const struct action *action)
{
    const struct space *space = action_space(action);
    const struct claim *claim = &action->claim;
    return action->promise.duty == DUTY_SUCCEED && !action->sbrk.left &&
           claim->from >= space->at.heap && claim->to - claim->from <= MODEST_CHANGE &&
           claim->to + MODEST_CHANGE < action->profile->break_limit &&
           space_is_vacant(space, frame_up(space->at.end), claim->to + MODEST_CHANGE) &&
           !action->profile->sharing.maps_at_break;
}

// For two steps in one space, of which the first changes its pages: whether the replies tell all
// that came of them.
static bool are_ordered(const struct action *action, const struct action *other, unsigned breaks)
{
    enum operation operation = operation_of(action), others = operation_of(other);
    bool goes_both_ways = action->claim.takes && action->claim.gives;
    if (others == OP_FORK)
        return operation == OP_SBRK && breaks == 1 && !action->sbrk.left;
    if (others == OP_THREAD) // its trapframe and the heap may want the same page
        return operation != OP_SBRK || is_modest_sbrk(action);
    if (!changes_pages(other) && others != OP_SBRK)
        return true;
    if (action->profile->sharing.maps_at_break || (operation == OP_SBRK && !is_modest_sbrk(action)))
        return false;
    if (operation == OP_SBRK && others == OP_SBRK)
        return !goes_both_ways || breaks == 2;
    if (operation == OP_MUNMAP && others == OP_MUNMAP && action_is_posix(action))
        return true;
    if (!overlap(&action->claim, &other->claim, FRAME_SIZE))
        return true;
    // Two new mappings must lie apart, and one on pages that were in use must have come second.
    bool places = operation_has(operation, TRAIT_PLACES);
    const struct action *added = places ? action : other, *second = places ? other : action;
    return operation_has(operation_of(added), TRAIT_PLACES) &&
           (operation_has(operation_of(second), TRAIT_PLACES) ||
            (!second->claim.gives && operation_of(second) != OP_SBRK &&
             space_is_full(action_space(action), MAXIMUM(added->claim.from, second->claim.from),
                           MINIMUM(added->claim.to, second->claim.to))));
}

static unsigned count_breaks(const struct rivals *rivals, const struct space *space, bool only_due)
{
    unsigned count = 0;
    for (const struct rival *rival = rivals->all; rival < rivals->all + rivals->count; rival++)
        count += rival->space == space && operation_of(rival->action) == OP_SBRK &&
                 (rival->is_due || !only_due);
    return count;
}

static void narrow_to_place(struct action *action)
{
    uint64_t start = action->job.reply.value;
    uint64_t size = action_operand(action, operation_of(action) == OP_MMAP ? 1 : 3);
    action->claim.from = start;
    action->claim.to = action_succeeded(action) ? start + MINIMUM(size, ~start) : start;
}

// A request that was illegal for the pages as they were may have been legal for a moment.
static bool is_refusal_in_doubt(const struct action *action, const struct action *other)
{
    return are_threads(action, other) && changes_pages(other) && !is_access(action) &&
           action->promise.duty == DUTY_REFUSE &&
           !operation_has(operation_of(action), TRAIT_PLACES);
}

static void blur(struct rival *rival, struct space *space)
{
    const struct claim *claim = &rival->action->claim;
    if (space->tasks)
        sharing_store(action_sharing(rival->action), space, claim->from, NULL,
                      claim->to - claim->from);
}

void rivals_begin(struct rivals *rivals, struct action *const *actions, unsigned count)
{
    rivals->count = count;
    for (unsigned i = 0; i < count; i++) {
        rivals->all[i] = (struct rival){actions[i], action_space(actions[i]),
                                        actions[i]->job.state == JOB_DONE, false};
        if (operation_has(operation_of(actions[i]), TRAIT_PLACES))
            narrow_to_place(actions[i]);
    }
    for (struct rival *rival = rivals->all; rival < rivals->all + count; rival++) {
        struct action *action = rival->action;
        for (unsigned i = 0; i < count; i++) {
            if (is_access(action))
                weigh_access(rival, actions[i]);
            else if (is_refusal_in_doubt(action, actions[i]) ||
                     (changes_pages(action) && are_threads(action, actions[i]) &&
                      !are_ordered(action, actions[i], count_breaks(rivals, rival->space, false))))
                runner_stop_judging(action->runner);
        }
    }
    for (struct rival *rival = rivals->all; rival < rivals->all + count; rival++)
        if (rival->blurs)
            blur(rival, rival->space);
}

// An sbrk that takes an int may give only the low half of the break.
static bool met_this_break(const struct rival *rival)
{
    const struct action *action = rival->action;
    bool forks = operation_of(action) == OP_FORK;
    uint64_t met = forks ? action->job.reply.size : action->job.reply.value;
    uint64_t told = forks || action->profile->sbrk_limit > INT32_MAX ? UINT64_MAX : UINT32_MAX;
    return !action_succeeded(action) || !((met ^ rival->space->at.end) & told);
}

// Lower comes first.
static unsigned priority(const struct rival *rival)
{
    const struct action *action = rival->action;
    enum operation operation = operation_of(action);
    bool moves_break =
        operation == OP_SBRK && action_succeeded(action) && action_operand(action, 0);
    if (operation == OP_SBRK || operation == OP_FORK)
        return 4 * RANK_BREAK + 2 * !met_this_break(rival) + moves_break;
    return 4 * (operation_has(operation, TRAIT_PLACES | TRAIT_JOINS)   ? RANK_ADDITION
                : operation_has(operation, TRAIT_ENDS | TRAIT_COMMAND) ? RANK_EXIT
                : is_access(action)                                    ? RANK_ACCESS
                                                                       : RANK_REMOVAL);
}

struct action *rivals_next(struct rivals *rivals)
{
    struct rival *next = NULL;
    bool is_ordered = false;
    for (struct rival *rival = rivals->all; rival < rivals->all + rivals->count; rival++)
        is_ordered |= rival->action->has_rival || action_sharing(rival->action)->spaces.count;
    for (struct rival *rival = rivals->all; rival < rivals->all + rivals->count; rival++)
        if (rival->is_due && (!next || (is_ordered && priority(rival) < priority(next))))
            next = rival;
    return next ? next->action : NULL;
}

bool rivals_conclude(struct rivals *rivals, struct action *action)
{
    struct rival *rival = rivals->all;
    struct kernel_reply *reply = &action->job.reply;
    while (rival->action != action)
        rival++;
    rival->is_due = false;
    if (is_access(action)) {
        bool goes_on = action_conclude(action);
        if (rival->blurs) // before any rival's read is judged
            blur(rival, rival->space);
        return goes_on;
    }
    if (operation_of(action) != OP_SBRK || count_breaks(rivals, rival->space, false) == 1)
        return action_conclude(action);
    uint64_t end = rival->space->at.end;
    if (!met_this_break(rival) && action->runner->playback.judges) {
        evidence_begin(action->checker, RULE_WRONG_VALUE, 0,
                       "gave a thread a break that it cannot have met");
        return evidence_detail(
            action->checker,
            "it returned 0x%lx, and after the other threads' calls the break was 0x%lx",
            reply->value, end);
    }
    // A back end can tell the break only at some moment after the call.
    reply->size = end + (action_succeeded(action) ? action_operand(action, 0) : 0);
    reply->size = reply->size > action->profile->break_limit ? end : reply->size;
    return action_conclude(action);
}

// A fork's child has a store of another thread, or it has not.
void rivals_end(struct rivals *rivals)
{
    for (struct rival *rival = rivals->all; rival < rivals->all + rivals->count; rival++) {
        if (rival->blurs)
            blur(rival, rival->space);
        for (const struct rival *fork = rivals->all;
             fork < rivals->all + rivals->count && rival->action->claim.writes; fork++) {
            const struct claim *claim = &rival->action->claim;
            struct space *child =
                operation_of(fork->action) == OP_FORK ? fork->action->other->space : NULL;
            if (child && fork->space == rival->space)
                space_write(child, claim->from, NULL, claim->to - claim->from);
        }
    }
}
