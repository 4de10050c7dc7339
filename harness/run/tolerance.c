#include "run/tolerance.h"

#include "run/runner.h"

struct circumstances tolerance_circumstances(const struct runner *runner)
{
    const struct playback *playback = &runner->playback;
    const struct evidence *evidence = &runner->checker.evidence;
    struct circumstances circumstances = playback->circumstances;
    // A failure that merely ends a process brings to light what an earlier one did.
    bool latent = evidence->found && evidence->may_stem_from_failure &&
                  evidence->rule != RULE_TRAP_PAGES && playback->earlier_failure;
    circumstances.last_failure =
        latent || !playback->failure ? playback->earlier_failure : playback->failure;
    return circumstances;
}

static bool can_live_with(enum rule rule)
{
    switch (rule) {
    case RULE_REFUSED:
    case RULE_WRONG_BYTES:
    case RULE_NOT_ZEROED:
    case RULE_ARGUMENTS:
    case RULE_EXCESS_PERMISSION:
    case RULE_FORBIDDEN_ACCESS:
    case RULE_DENIED_ACCESS:
    case RULE_SHARED_WRITE:
    case RULE_LEAK:
    case RULE_FILE_BYTES:
    case RULE_GUARD:
    case RULE_STALE_INSTRUCTION:
    case RULE_ACCESSED_DIRTY:
        return true;
    default:
        return false;
    }
}

static bool is_known(struct runner *runner)
{
    const struct tolerance *tolerance = &runner->playback.tolerance;
    if (tolerance->used < tolerance->granted || tolerance->count == 0)
        return tolerance->used < tolerance->granted;
    struct circumstances circumstances = tolerance_circumstances(runner);
    struct finding finding;
    verdict_write(&runner->checker, &circumstances, false, &finding);
    for (size_t i = 0; i < tolerance->count; i++)
        if (tolerance->signatures[i] == finding.signature)
            return true;
    return false;
}

bool tolerance_excuses(struct runner *runner)
{
    struct tolerance *tolerance = &runner->playback.tolerance;
    struct evidence *evidence = &runner->checker.evidence;
    if (!evidence->found || machine_has_incident(runner->machine) || !can_live_with(evidence->rule))
        return false;
    if (!tolerance->is_in_force) {
        if (!is_known(runner))
            return false;
        tolerance->used++;
        tolerance->is_in_force = true;
        tolerance->evidence = *evidence;
    }
    evidence->found = false;
    return true;
}

void tolerance_end_step(struct runner *runner)
{
    struct tolerance *tolerance = &runner->playback.tolerance;
    if (!tolerance->is_in_force)
        return;
    tolerance->is_in_force = false;
    if (runner->checker.evidence.found || machine_has_incident(runner->machine)) {
        runner->checker.evidence = tolerance->evidence;
        tolerance->used--;
    }
}
