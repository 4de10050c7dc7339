// Boots the kernel once for each set of options, checks it on the way to where traces can begin,
// and returns to that state for each of them.

#include "check/frames.h"
#include "check/verdict.h"
#include "run/heritage.h"
#include "run/runner.h"
#include "run/trapframe.h"
#include "trace/options.h"

#include <string.h>

static void keep_finding(struct runner *runner)
{
    struct checker *checker = &runner->checker;
    evidence_from_incident(checker);
    evidence_detail(checker, "this happens during the boot, before any step");
    if (!runner->boot.has_finding)
        verdict_write(checker, &(struct circumstances){.operation = OP_EXEC}, true,
                      &runner->boot.finding);
    runner->boot.has_finding = true;
    checker->evidence.found = false;
}

static bool check_harts(struct runner *runner)
{
    const struct kernel_profile *profile = &runner->profile;
    struct machine *machine = runner->machine;
    struct hart *running = machine->hart;
    bool sound = true;
    for (unsigned i = 0; sound && i < profile->options.harts; i++) {
        machine->hart = &machine->harts[i];
        if (profile->switches_tables && profile->kernel_root)
            sound = check_paging_start(&runner->checker);
        else if (profile->takes_interrupts) // it is a real image
            sound = check_paging_order(&runner->checker);
    }
    machine->hart = running;
    return sound;
}

// After a finding about p0's bytes or permissions, the model takes them as they are.
static bool overlook(struct runner *runner)
{
    struct checker *checker = &runner->checker;
    enum rule rule = checker->evidence.rule;
    if (!checker->evidence.found ||
        !((rule >= RULE_WRONG_VALUE && rule <= RULE_EXCESS_PERMISSION) || rule == RULE_GUARD))
        return false;
    keep_finding(runner);
    return true;
}

// False, with evidence or an incident, if traces cannot run. A broken rule that they can live with
// only becomes the boot's finding.
static bool judge_boot(struct runner *runner, const struct program *program)
{
    struct checker *checker = &runner->checker;
    struct task *first = &runner->model.tasks[0];
    if (!check_harts(runner) || (!runner->profile.has.reported_pool && !frames_learn_pool(checker)))
        return false;
    if (!check_kernel_table(checker))
        keep_finding(runner);
    if (!first->space)
        return check_changes(checker, false);
    return (runner->profile.inherits_program ||
            program_judge_start(runner, program, &runner->boot.exec.reply) || overlook(runner)) &&
           (check_changes(checker, false) || (overlook(runner) && check_leniently(checker))) &&
           trapframe_check(runner, first);
}

static bool take_over(struct runner *runner, struct program *program)
{
    struct machine *machine = runner->machine;
    const struct kernel_reply *reply = &runner->boot.exec.reply;
    struct kernel_span records = runner->profile.bookkeeping;
    if (reply->outcome != OUTCOME_OK)
        incident_note(&machine->incident, INCIDENT_PANIC, 0,
                      "could not exec a program of two pages as its first process");
    if (machine_has_incident(machine))
        return false;
    for (uint64_t address = records.start; address < records.end; address += FRAME_SIZE) {
        struct frame *frame = ram_frame(&machine->ram, address);
        if (frame && frame->state == FRAME_FREE)
            pool_believe(machine, frame, FRAME_KERNEL);
    }
    if (runner->profile.inherits_program) {
        heritage_start(runner, &runner->model.tasks[0], reply);
    } else if (runner->profile.process_operations && !runner->profile.is_watched) {
        runner->model.tasks[0].saved_register = 0;
        program_learn_layout(runner, program, reply);
        program_start(runner, &runner->model.tasks[0], program, reply);
    }
    return !runner->judges || judge_boot(runner, program);
}

// A kernel that crashes at once cannot be fuzzed. One that does so only on an unusual machine has a
// bug.
static bool is_unbootable(const struct runner *runner, const struct machine_options *options)
{
    enum incident_kind kind = runner->machine->incident.kind;
    bool crashed = kind >= INCIDENT_PANIC && kind <= INCIDENT_LOCK_MISUSE &&
                   !runner->machine->incident.walk.root; // else its own table is at fault
    bool usual = options->layout <= LAYOUT_FLAT && !options->ram;
    return kind == INCIDENT_UNSUPPORTED ||
           (crashed && !runner->checker.evidence.found && !runner->machine->pool.up_at &&
            (usual || !runner->profile.has.any_machine));
}

static bool explain_failure(struct runner *runner, struct text *error)
{
    const struct incident *incident = &runner->machine->incident;
    text_printf(error, "the kernel does not boot: %s%s",
                incident->kind == INCIDENT_UNSUPPORTED ? "" : "it ", incident->what);
    verdict_print_stack(&runner->checker, incident->site, error);
    for (const char *line = incident->detail; *line; line += strcspn(line, "\n") + 1)
        text_printf(error, "\n%.*s", (int)strcspn(line, "\n"), line);
    if (runner->profile.boot_advice)
        return text_fail(error, "\n%s", runner->profile.boot_advice);
    return text_fail(error, "\nIf it fails in QEMU too, fix that first. If not, it needs something "
                            "that vmfuzz does not emulate: see `man vmfuzz`.");
}

// No frame may count as used in the snapshot, so each trace adopts p0 again.
static void take_snapshot(struct runner *runner)
{
    struct boot *boot = &runner->boot;
    struct task *first = &runner->model.tasks[0];
    space_clear(&boot->first_space);
    boot->first.space = first->space ? &boot->first_space : NULL;
    if (first->space)
        model_inherit(&boot->first, first);
    runner_end_task(runner, first);
    check_accept(&runner->checker);
    runner->backend->methods->snapshot(runner->backend);
}

// Whether the loader left out the data segment of p0. That is a bug, which an exec step will show.
// But p0 must be whole, or every step would show it.
static bool has_lost_segment(struct runner *runner, const struct program *program)
{
    const struct kernel_reply *reply = &runner->boot.exec.reply;
    if (machine_has_incident(runner->machine) || !runner->profile.keeps_files ||
        runner->profile.inherits_program || reply->outcome != OUTCOME_OK)
        return false;
    struct mmu mmu = machine_mmu(runner->machine, reply->root);
    struct translation translation;
    return mmu_translate(&mmu, program->executable.data, ACCESS_LOAD, &translation) ==
               MMU_NOT_USER &&
           reply->size < program->executable.end + 2 * FRAME_SIZE;
}

static bool boot_afresh(struct runner *runner, const struct machine_options *options,
                        struct text *error)
{
    struct boot *boot = &runner->boot;
    struct machine *machine = runner->machine;
    boot->done = boot->has_finding = false;
    model_reset(&runner->model);
    checker_reset(&runner->checker);
    runner->checker.pool_is_known = runner->profile.has.reported_pool;
    runner->checker.trampoline = 0;
    program_forget_all(runner);
    struct program *program = program_load_first(runner, error);
    if (!program)
        return false;
    boot->exec = (struct job){.call.operation = OP_EXEC, .allowance.exempt = true};
    program_fill_call(program, &boot->exec.call);

    machine->sites.deep = true;
    bool exists =
        runner->backend->methods->boot(runner->backend, &runner->profile, &boot->exec, error);
    checker_follow_boot(&runner->checker);
    if (exists && !boot->needs_plain_image && has_lost_segment(runner, program)) {
        boot->needs_plain_image = true;
        return boot_afresh(runner, options, error);
    }
    boot->takes_steps = exists && take_over(runner, program);
    machine->sites.deep = machine->pool.booting = false;
    if (!exists)
        return false;
    if (!boot->takes_steps && !boot->has_finding && is_unbootable(runner, options))
        return explain_failure(runner, error);
    if (boot->takes_steps)
        take_snapshot(runner);
    else
        keep_finding(runner);
    if (boot->has_finding && runner->profile.unfit)
        return text_fail(error, "the boot cannot be judged: %s; it seemed that %s",
                         runner->profile.unfit, boot->finding.title);
    boot->done = true;
    return true;
}

bool boot_with(struct runner *runner, const struct machine_options *options, struct text *error)
{
    struct backend *backend = runner->backend;
    struct machine_options asked = *options; // which may lie in the profile
    bool can_return = runner->boot.done && backend->can_restore;
    if (can_return && options_equal(&asked, &runner->boot.asked))
        return true;
    struct kernel_profile profile;
    if (!backend->methods->describe(backend, &asked, &profile, error))
        return false;
    runner->boot.asked = asked;
    if (can_return && options_equal(&profile.options, &runner->profile.options))
        return true;
    runner->profile = profile;
    return boot_afresh(runner, &asked, error);
}

void boot_restore(struct runner *runner)
{
    struct task *first = &runner->model.tasks[0];
    runner->backend->methods->restore(runner->backend);
    model_reset(&runner->model);
    checker_reset(&runner->checker);
    if (!runner->boot.first.space)
        return;
    runner_start_task(runner, first, runner->boot.exec.reply.root);
    model_inherit(first, &runner->boot.first);
    check_accept(&runner->checker);
}
